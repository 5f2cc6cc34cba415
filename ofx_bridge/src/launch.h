// How the worker is started: which Python, in what environment, and how long it may be silent.
#pragma once

#include <chrono>
#include <string>
#include <vector>

namespace ungrain {

struct Launch {
    std::vector<std::string> command, environment;
    std::chrono::duration<double> patience;
};

// At load, while a relative path to the plug-in still leads to it.
void rememberBundle();
Launch planLaunch();

}  // namespace ungrain
