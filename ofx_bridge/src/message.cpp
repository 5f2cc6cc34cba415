#include "message.h"

#include <algorithm>
#include <charconv>
#include <cstdio>

namespace ungrain {
namespace {

std::string escaped(const std::string& text) {
    std::string result;
    for (const unsigned char letter : text) {
        char code[4] = {static_cast<char>(letter)};
        if (letter < ' ' || letter == '%') std::snprintf(code, sizeof code, "%%%02X", letter);
        result += code;
    }
    return result;
}

std::string unescaped(const std::string& text) {
    std::string result;
    for (std::size_t at = 0; at < text.size(); ++at) {
        unsigned letter = static_cast<unsigned char>(text[at]);
        if (letter == '%' && at + 2 < text.size()) {
            std::from_chars(&text[at + 1], &text[at + 1] + 2, letter, 16);
            at += 2;
        }
        result += static_cast<char>(letter);
    }
    return result;
}

}  // namespace

std::string Message::operator[](const std::string& name) const {
    const auto found = fields.find(name);
    return found == fields.end() ? "" : found->second;
}

std::string Message::encode() const {
    std::string line = kind;
    for (const auto& [name, value] : fields) line += '\t' + name + '=' + escaped(value);
    return line + '\n';
}

Message Message::decode(const std::string& line) {
    std::size_t end = std::min(line.find('\t'), line.size());
    Message message{line.substr(0, end), {}};
    while (end < line.size()) {
        const std::size_t start = end + 1;
        end = std::min(line.find('\t', start), line.size());
        const std::size_t equals = line.find('=', start);
        if (equals >= end) continue;
        message.fields[line.substr(start, equals - start)] = unescaped(line.substr(equals + 1, end - equals - 1));
    }
    return message;
}

std::string exactText(double value) {
    char text[32];
    return {text, std::to_chars(text, text + sizeof text, value).ptr};
}

}  // namespace ungrain
