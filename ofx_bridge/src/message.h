// One line of the protocol; ungrain_ofx/protocol.py describes it.
#pragma once

#include <map>
#include <string>

namespace ungrain {

constexpr const char* kProtocolVersion = "1";

struct Message {
    std::string kind;
    std::map<std::string, std::string> fields;

    // Empty if the field is absent.
    std::string operator[](const std::string& name) const;
    std::string encode() const;
    static Message decode(const std::string& line);
};

// Exact, and with a point whatever the host's locale.
std::string exactText(double value);

}  // namespace ungrain
