#include "launch.h"

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <sstream>

#include "failure.h"
#include "platform.h"

namespace ungrain {
namespace {

namespace fs = std::filesystem;

#if defined(_WIN32)
constexpr char kSeparator = ';';
constexpr const char* kLibraryVariables[] = {"PATH=", "Path="};
#elif defined(__APPLE__)
constexpr char kSeparator = ':';
constexpr const char* kLibraryVariables[] = {"DYLD_LIBRARY_PATH=", "DYLD_FRAMEWORK_PATH=", "DYLD_INSERT_LIBRARIES="};
#else
constexpr char kSeparator = ':';
constexpr const char* kLibraryVariables[] = {"LD_LIBRARY_PATH=", "LD_PRELOAD="};
#endif
constexpr int kDefaultPatience = 60;

fs::path settingsFile;

bool startsWith(const std::string& text, const std::string& head) { return text.compare(0, head.size(), head) == 0; }

std::string valueOf(const std::vector<std::string>& entries, const std::string& name) {
    for (const auto& entry : entries) {
        if (startsWith(entry, name + '=')) return entry.substr(name.size() + 1);
    }
    return "";
}

std::string trimmed(const std::string& text) {
    const std::size_t first = text.find_first_not_of(" \t\r");
    return first == std::string::npos ? "" : text.substr(first, text.find_last_not_of(" \t\r") + 1 - first);
}

std::string installedPython() {
    std::ifstream file(settingsFile, std::ios::binary);
    std::vector<std::string> entries;
    for (std::string line; std::getline(file, line);) {
        if (startsWith(line, "\xEF\xBB\xBF")) line.erase(0, 3);
        const std::size_t equals = line.find('=');
        if (equals != std::string::npos)
            entries.push_back(trimmed(line.substr(0, equals)) + '=' + trimmed(line.substr(equals + 1)));
    }
    const std::string python = valueOf(entries, "python");
    if (valueOf(entries, "version") != "1" || python.empty()) {
        throw Failure(settingsFile.u8string() + " is missing or damaged");
    }
    return python;
}

// Where the host is installed; empty if that is a folder that it shares with the system.
fs::path hostFolder() {
    fs::path folder = platform::hostPath().parent_path();
    if (folder.filename() == "bin" || folder.filename() == "MacOS") folder = folder.parent_path();
    return folder == folder.root_path() || folder == "/usr" || folder == "/usr/local" ? fs::path() : folder;
}

// Nuke brings its own torch and Python libraries. Other entries stay, since they may be the site's GPU libraries.
std::string withoutHostEntries(const std::string& list) {
    const fs::path host = hostFolder();
    std::istringstream entries(list);
    std::string kept;
    for (std::string entry; std::getline(entries, entry, kSeparator);) {
        std::error_code ignored;
        const fs::path path = fs::weakly_canonical(fs::u8path(entry), ignored);
        const bool isHosts =
            !host.empty() && std::mismatch(host.begin(), host.end(), path.begin(), path.end()).first == host.end();
        if (!isHosts && !entry.empty()) kept += kept.empty() ? entry : kSeparator + entry;
    }
    return kept;
}

}  // namespace

void rememberBundle() {
    std::error_code ignored;
    settingsFile =
        fs::absolute(platform::pluginPath(), ignored).parent_path().parent_path() / "Resources" / "worker.cfg";
}

Launch planLaunch() {
    const std::vector<std::string> inherited = platform::environment();
    const std::string chosen = valueOf(inherited, "UNGRAIN_PYTHON");
    const int seconds = std::atoi(valueOf(inherited, "UNGRAIN_OFX_TIMEOUT").c_str());
    // -I: no user site-packages, and no modules from the host's working folder.
    Launch launch{{chosen.empty() ? installedPython() : chosen, "-I", "-m", "ungrain_ofx.worker"},
                  {},
                  std::chrono::seconds(seconds > 0 ? seconds : kDefaultPatience)};
    for (std::string entry : inherited) {
        for (const std::string name : kLibraryVariables) {
            if (startsWith(entry, name)) entry = name + withoutHostEntries(entry.substr(name.size()));
        }
        if (!startsWith(entry, "PYTHON")) launch.environment.push_back(entry);
    }
    return launch;
}

}  // namespace ungrain
