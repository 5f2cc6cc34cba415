// Rendering a frame, and telling the host what that takes.
#pragma once

#include "profiles.h"

namespace ungrain {

void render(ofx::Effect effect, const Properties& in, AutomaticProfile& automatic);
void declareFramesNeeded(ofx::Effect effect, const Properties& in, const Properties& out);
bool declareRegionOfInterest(ofx::Effect effect, const Properties& in, const Properties& out);
bool declareIdentity(ofx::Effect effect, const Properties& in, const Properties& out);

}  // namespace ungrain
