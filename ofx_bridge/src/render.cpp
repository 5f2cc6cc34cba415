#include "render.h"

#include <algorithm>

#include "controls.h"

namespace ungrain {
namespace {

std::unique_ptr<Image> fetchOutput(ofx::Effect effect, ofx::Time time) {
    ofx::Clip clip = nullptr;
    ofx::PropertySet unused = nullptr;
    return suites().effect->clipGetHandle(effect, "Output", &clip, &unused) == ofx::kOk ? Image::fetch(clip, time)
                                                                                        : nullptr;
}

bool isScaled(const Properties& in) {
    return in.real("OfxImageEffectPropRenderScale", 0, 1) < 1 || in.real("OfxImageEffectPropRenderScale", 1, 1) < 1;
}

}  // namespace

void render(ofx::Effect effect, const Properties& in, AutomaticProfile& automatic) {
    const ofx::Time time = in.real("OfxPropTime");
    const Parameters parameters(effect);
    Source source(effect, time, renderAbortCheck(effect));
    const auto plate = source.requiredFrame();

    Message message = request("render", parameters);
    // An animation curve can overshoot the hard range between its keys.
    for (const Knob& knob : kKnobs) {
        message.fields[knob.name] = exactText(std::clamp(parameters.real(knob.name, time), 0.0, knob.most));
    }
    message.fields["output"] = kOutput.read(parameters);
    message.fields["noise_gain"] = exactText(parameters.real("noise_gain", time));
    message.fields["frame"] = std::to_string(source.now());
    // A shrunk picture has other grain than the one that the saved profile describes.
    const bool isThumbnail = in.text("OfxImageEffectPropThumbnailRender") == "true";
    const std::string saved =
        isScaled(in) || isThumbnail || source.isReduced(*plate, time) ? "" : parameters.text("profile");
    message.fields["profile"] = saved.empty() ? automatic.get(effect, source) : saved;

    Frames frames;
    const FrameRange window = source.window(source.now());
    for (int number = window.first; number <= window.last; ++number) frames[number] = source.neighbour(number);
    const auto output = fetchOutput(effect, time);
    source.checkAbort();
    if (!output) throw Failure("the host gave no image to render into");
    const ofx::RectI area = in.rectangle("OfxImageEffectPropRenderWindow");
    const Message reply =
        worker::ask(message, frames, source.checkAbort, [&](const float* rgb) { output->fill(area, rgb, *plate); });
    if (source.range() && source.range()->holds(source.now())) reportMissing(effect, frames);
    if (!reply["warning"].empty()) post(effect, Severity::log, reply["warning"].c_str());
}

void declareFramesNeeded(ofx::Effect effect, const Properties& in, const Properties& out) {
    const Source source(effect, in.real("OfxPropTime"));
    const FrameRange window = source.window(source.now());
    std::vector<double> pairs{source.timeOf(window.first), source.timeOf(window.last)};
    if (source.range() && Parameters(effect).text("profile").empty()) {
        // Past a cut or a repeat, analysis can reach any neighbour of an anchor. If a host withheld one, the profile
        // would depend on which frame is being rendered.
        for (const int anchor : source.range()->anchors()) {
            const FrameRange around = source.window(anchor);
            pairs.push_back(around.first);
            pairs.push_back(around.last);
        }
    }
    out.setDoubles("OfxImageClipPropFrameRange_Source", pairs.data(), static_cast<int>(pairs.size()));
}

bool declareRegionOfInterest(ofx::Effect effect, const Properties& in, const Properties& out) {
    const ofx::Time time = in.real("OfxPropTime");
    const auto whole = Source(effect, time).definition(time);
    if (!whole) return false;
    const double corners[] = {whole->x1, whole->y1, whole->x2, whole->y2};
    out.setDoubles("OfxImageClipPropRoI_Source", corners, 4);
    return true;
}

bool declareIdentity(ofx::Effect effect, const Properties& in, const Properties& out) {
    const Parameters parameters(effect);
    const ofx::Time time = in.real("OfxPropTime");
    if (parameters.real("mix", time) > 0 || parameters.integer(kOutput.name) != 0) return false;
    out.set("OfxPropName", "Source").set("OfxPropTime", time);
    return true;
}

}  // namespace ungrain
