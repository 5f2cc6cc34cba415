// The part of the OpenFX 1.4 ABI that ungrain uses. A slot's position is the ABI, so unused ones are declared too.
#pragma once

#include <cstddef>

namespace ofx {

using Status = int;
using Time = double;
using PropertySet = struct PropertySetStruct*;
using Effect = struct EffectStruct*;
using Clip = struct ClipStruct*;
using ParamSet = struct ParamSetStruct*;
using Param = struct ParamStruct*;
using Memory = struct MemoryStruct*;

constexpr Status kOk = 0, kFailed = 1, kMissingHostFeature = 4, kReplyNo = 13, kReplyDefault = 14;

struct RectI {
    int x1, y1, x2, y2;
};
struct RectD {
    double x1, y1, x2, y2;
};
struct RangeD {
    double min, max;
};

struct Host {
    PropertySet host;
    const void* (*fetchSuite)(PropertySet host, const char* name, int version);
};

struct Plugin {
    const char* pluginApi;
    int apiVersion;
    const char* pluginIdentifier;
    unsigned pluginVersionMajor, pluginVersionMinor;
    void (*setHost)(Host*);
    Status (*mainEntry)(const char* action, const void* handle, PropertySet in, PropertySet out);
};

struct PropertySuite {
    Status (*propSetPointer)(PropertySet, const char*, int index, void*);
    Status (*propSetString)(PropertySet, const char*, int index, const char*);
    Status (*propSetDouble)(PropertySet, const char*, int index, double);
    Status (*propSetInt)(PropertySet, const char*, int index, int);
    Status (*propSetPointerN)(PropertySet, const char*, int count, void* const*);
    Status (*propSetStringN)(PropertySet, const char*, int count, const char* const*);
    Status (*propSetDoubleN)(PropertySet, const char*, int count, const double*);
    Status (*propSetIntN)(PropertySet, const char*, int count, const int*);
    Status (*propGetPointer)(PropertySet, const char*, int index, void**);
    Status (*propGetString)(PropertySet, const char*, int index, char**);
    Status (*propGetDouble)(PropertySet, const char*, int index, double*);
    Status (*propGetInt)(PropertySet, const char*, int index, int*);
    Status (*propGetPointerN)(PropertySet, const char*, int count, void**);
    Status (*propGetStringN)(PropertySet, const char*, int count, char**);
    Status (*propGetDoubleN)(PropertySet, const char*, int count, double*);
    Status (*propGetIntN)(PropertySet, const char*, int count, int*);
    Status (*propReset)(PropertySet, const char*);
    Status (*propGetDimension)(PropertySet, const char*, int* count);
};

struct ImageEffectSuite {
    Status (*getPropertySet)(Effect, PropertySet*);
    Status (*getParamSet)(Effect, ParamSet*);
    Status (*clipDefine)(Effect, const char* name, PropertySet*);
    Status (*clipGetHandle)(Effect, const char* name, Clip*, PropertySet*);
    Status (*clipGetPropertySet)(Clip, PropertySet*);
    Status (*clipGetImage)(Clip, Time, const RectD* region, PropertySet* image);
    Status (*clipReleaseImage)(PropertySet image);
    Status (*clipGetRegionOfDefinition)(Clip, Time, RectD*);
    int (*abort)(Effect);
    Status (*imageMemoryAlloc)(Effect, std::size_t, Memory*);
    Status (*imageMemoryFree)(Memory);
    Status (*imageMemoryLock)(Memory, void**);
    Status (*imageMemoryUnlock)(Memory);
};

struct ParameterSuite {
    Status (*paramDefine)(ParamSet, const char* type, const char* name, PropertySet*);
    Status (*paramGetHandle)(ParamSet, const char* name, Param*, PropertySet*);
    Status (*paramSetGetPropertySet)(ParamSet, PropertySet*);
    Status (*paramGetPropertySet)(Param, PropertySet*);
    Status (*paramGetValue)(Param, ...);
    Status (*paramGetValueAtTime)(Param, Time, ...);
    Status (*paramGetDerivative)(Param, Time, ...);
    Status (*paramGetIntegral)(Param, Time, Time, ...);
    Status (*paramSetValue)(Param, ...);
    Status (*paramSetValueAtTime)(Param, Time, ...);
    Status (*paramGetNumKeys)(Param, unsigned*);
    Status (*paramGetKeyTime)(Param, unsigned key, Time*);
    Status (*paramGetKeyIndex)(Param, Time, int direction, int*);
    Status (*paramDeleteKey)(Param, Time);
    Status (*paramDeleteAllKeys)(Param);
    Status (*paramCopy)(Param to, Param from, Time offset, const RangeD*);
    Status (*paramEditBegin)(ParamSet, const char* name);
    Status (*paramEditEnd)(ParamSet);
};

// Version 1 only: Resolve advertises version 2, but it does not work there.
struct MessageSuite {
    Status (*message)(void* handle, const char* type, const char* id, const char* format, ...);
};

struct ProgressSuite {
    Status (*progressStart)(void* effect, const char* label);
    Status (*progressUpdate)(void* effect, double progress);
    Status (*progressEnd)(void* effect);
};

}  // namespace ofx
