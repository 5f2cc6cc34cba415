#include "host.h"

#include <chrono>
#include <cstdio>
#include <cstring>

namespace ungrain {
namespace {

constexpr double kLongestButtonSeconds = 120;

Suites fetched;

void require(ofx::Status status, const char* name) {
    if (status != ofx::kOk) throw Failure(std::string("the host refused access to the parameter ") + name);
}

}  // namespace

const Suites& suites() { return fetched; }

bool fetchSuites(const ofx::Host* host) {
    if (!host || !host->fetchSuite) return false;
    const auto fetch = [&](const char* name) { return host->fetchSuite(host->host, name, 1); };
    fetched.property = static_cast<const ofx::PropertySuite*>(fetch("OfxPropertySuite"));
    fetched.effect = static_cast<const ofx::ImageEffectSuite*>(fetch("OfxImageEffectSuite"));
    fetched.parameter = static_cast<const ofx::ParameterSuite*>(fetch("OfxParameterSuite"));
    fetched.message = static_cast<const ofx::MessageSuite*>(fetch("OfxMessageSuite"));
    fetched.progress = static_cast<const ofx::ProgressSuite*>(fetch("OfxProgressSuite"));
    return fetched.property && fetched.effect && fetched.parameter;
}

Properties Properties::of(ofx::Effect effect) {
    ofx::PropertySet handle = nullptr;
    fetched.effect->getPropertySet(effect, &handle);
    return Properties(handle);
}

const Properties& Properties::set(const char* name, const char* value, int index) const {
    if (handle_) fetched.property->propSetString(handle_, name, index, value);
    return *this;
}

const Properties& Properties::set(const char* name, int value) const {
    if (handle_) fetched.property->propSetInt(handle_, name, 0, value);
    return *this;
}

const Properties& Properties::set(const char* name, double value) const {
    if (handle_) fetched.property->propSetDouble(handle_, name, 0, value);
    return *this;
}

const Properties& Properties::setPointer(const char* name, void* value) const {
    if (handle_) fetched.property->propSetPointer(handle_, name, 0, value);
    return *this;
}

const Properties& Properties::setDoubles(const char* name, const double* values, int count) const {
    if (handle_) fetched.property->propSetDoubleN(handle_, name, count, values);
    return *this;
}

std::string Properties::text(const char* name) const {
    char* value = nullptr;
    return handle_ && fetched.property->propGetString(handle_, name, 0, &value) == ofx::kOk && value ? value : "";
}

int Properties::integer(const char* name, int index, int fallback) const {
    int value = 0;
    return handle_ && fetched.property->propGetInt(handle_, name, index, &value) == ofx::kOk ? value : fallback;
}

double Properties::real(const char* name, int index, double fallback) const {
    double value = 0;
    return handle_ && fetched.property->propGetDouble(handle_, name, index, &value) == ofx::kOk ? value : fallback;
}

void* Properties::pointer(const char* name) const {
    void* value = nullptr;
    return handle_ && fetched.property->propGetPointer(handle_, name, 0, &value) == ofx::kOk ? value : nullptr;
}

ofx::RectI Properties::rectangle(const char* name) const {
    return {integer(name, 0), integer(name, 1), integer(name, 2), integer(name, 3)};
}

Parameters::Parameters(ofx::Effect effect) { require(fetched.effect->getParamSet(effect, &set_), "set"); }

Properties Parameters::define(const char* type, const char* name) const {
    ofx::PropertySet handle = nullptr;
    return Properties(fetched.parameter->paramDefine(set_, type, name, &handle) == ofx::kOk ? handle : nullptr);
}

Properties Parameters::properties(const char* name) const {
    ofx::Param parameter = nullptr;
    ofx::PropertySet handle = nullptr;
    fetched.parameter->paramGetHandle(set_, name, &parameter, &handle);
    return Properties(handle);
}

ofx::Param Parameters::handle(const char* name) const {
    ofx::Param parameter = nullptr;
    ofx::PropertySet unused = nullptr;
    require(fetched.parameter->paramGetHandle(set_, name, &parameter, &unused), name);
    return parameter;
}

int Parameters::integer(const char* name) const {
    int value = 0;
    require(fetched.parameter->paramGetValue(handle(name), &value), name);
    return value;
}

double Parameters::real(const char* name, ofx::Time time) const {
    double value = 0;
    require(fetched.parameter->paramGetValueAtTime(handle(name), time, &value), name);
    return value;
}

std::string Parameters::text(const char* name) const {
    char* value = nullptr;
    require(fetched.parameter->paramGetValue(handle(name), &value), name);
    return value ? value : "";
}

void Parameters::set(const char* name, int value) const {
    if (integer(name) != value) require(fetched.parameter->paramSetValue(handle(name), value), name);
}

void Parameters::set(const char* name, const std::string& value) const {
    if (text(name) != value) require(fetched.parameter->paramSetValue(handle(name), value.c_str()), name);
}

ButtonWait::ButtonWait(ofx::Effect effect, const char* label)
    : effect_(effect), isShown_(fetched.progress && fetched.progress->progressStart(effect, label) == ofx::kOk) {}

ButtonWait::~ButtonWait() {
    if (isShown_) fetched.progress->progressEnd(effect_);
}

AbortCheck ButtonWait::check() const {
    return [this, start = std::chrono::steady_clock::now()] {
        const double seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
        if (seconds > kLongestButtonSeconds) throw Failure("the worker is too busy; try again when the render is done");
        if (isShown_ && fetched.progress->progressUpdate(effect_, seconds / (seconds + 3)) == ofx::kReplyNo) {
            throw Aborted();
        }
    };
}

AbortCheck renderAbortCheck(ofx::Effect effect) {
    return [effect] {
        if (fetched.effect->abort(effect)) throw Aborted();
    };
}

void post(ofx::Effect effect, Severity severity, const char* text) noexcept {
    const char* type = severity == Severity::error ? "OfxMessageError" : "OfxMessageLog";
    // Natron loses a format's arguments, so the text itself is the format. No allocation: memory may have run out.
    char format[4096] = "ungrain: ";
    char* end = format + std::strlen(format);
    for (const char* next = text; *next && end < format + sizeof format - 2; ++next) {
        if (*next == '%') *end++ = '%';
        *end++ = *next;
    }
    if (!fetched.message || fetched.message->message(effect, type, "ungrain", format) == ofx::kFailed) {
        std::fprintf(stderr, "ungrain: %s\n", text);
    }
}

}  // namespace ungrain
