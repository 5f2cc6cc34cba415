// The host's suites, behind small typed wrappers.
#pragma once

#include <string>

#include "failure.h"
#include "ofx_abi.h"

namespace ungrain {

struct Suites {
    const ofx::PropertySuite* property = nullptr;
    const ofx::ImageEffectSuite* effect = nullptr;
    const ofx::ParameterSuite* parameter = nullptr;
    const ofx::MessageSuite* message = nullptr;    // optional
    const ofx::ProgressSuite* progress = nullptr;  // optional
};

const Suites& suites();
bool fetchSuites(const ofx::Host* host);

// Hosts lack some standard properties, so a failed set is ignored and a failed get gives the fallback.
class Properties {
public:
    explicit Properties(ofx::PropertySet handle) : handle_(handle) {}
    static Properties of(ofx::Effect effect);

    const Properties& set(const char* name, const char* value, int index = 0) const;
    const Properties& set(const char* name, int value) const;
    const Properties& set(const char* name, double value) const;
    const Properties& setPointer(const char* name, void* value) const;
    const Properties& setDoubles(const char* name, const double* values, int count) const;

    std::string text(const char* name) const;
    int integer(const char* name, int index = 0, int fallback = 0) const;
    double real(const char* name, int index = 0, double fallback = 0) const;
    void* pointer(const char* name) const;
    ofx::RectI rectangle(const char* name) const;

private:
    ofx::PropertySet handle_;
};

// One node's parameters. Choices and booleans are integers.
class Parameters {
public:
    explicit Parameters(ofx::Effect effect);

    Properties define(const char* type, const char* name) const;
    Properties properties(const char* name) const;
    int integer(const char* name) const;
    double real(const char* name, ofx::Time time) const;
    std::string text(const char* name) const;
    // Resolve starts a render on every write, so these write only what differs.
    void set(const char* name, int value) const;
    void set(const char* name, const std::string& value) const;

private:
    ofx::Param handle(const char* name) const;
    ofx::ParamSet set_ = nullptr;
};

// Lasts for a button's action, which holds up the interface: it shows a progress bar, and bounds the wait.
class ButtonWait {
public:
    ButtonWait(ofx::Effect effect, const char* label);
    ~ButtonWait();
    ButtonWait(const ButtonWait&) = delete;
    ButtonWait& operator=(const ButtonWait&) = delete;

    AbortCheck check() const;

private:
    ofx::Effect effect_;
    bool isShown_;
};

// For renders. A host's abort flag means nothing in other actions.
AbortCheck renderAbortCheck(ofx::Effect effect);

enum class Severity { log, error };
void post(ofx::Effect effect, Severity severity, const char* text) noexcept;

}  // namespace ungrain
