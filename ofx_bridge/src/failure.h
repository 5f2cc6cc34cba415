// The two ways in which an action ends early.
#pragma once

#include <functional>
#include <stdexcept>

namespace ungrain {

// Shown to the artist.
struct Failure : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// The host no longer wants the result.
struct Aborted {};

// Called while waiting. It throws Aborted to give up.
using AbortCheck = std::function<void()>;

}  // namespace ungrain
