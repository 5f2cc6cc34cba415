// A node's noise profile: the automatic one, and the buttons that store one in the script.
#pragma once

#include <deque>
#include <mutex>
#include <string>

#include "source.h"

namespace ungrain {

// The fields that every request carries.
Message request(const char* kind, const Parameters& parameters);

// Remembers the last few automatic profiles, each with the frames that it was measured on.
class AutomaticProfile {
public:
    std::string get(ofx::Effect effect, Source& source);

private:
    struct Memo {
        std::string request;
        std::map<int, std::string> digests;
        std::string profile;
        bool isPoor = true;
    };

    Memo forRange(ofx::Effect effect, Source& source, FrameRange range, const Message& base);

    std::mutex mutex_;
    std::deque<Memo> memos_;
};

void analyse(ofx::Effect effect, ofx::Time time);
void clearProfile(ofx::Effect effect);
void importProfile(ofx::Effect effect);
void exportProfile(ofx::Effect effect, ofx::Time time, AutomaticProfile& automatic);

}  // namespace ungrain
