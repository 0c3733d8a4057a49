// One program draws surfels, meshes and the grid. View space is x right, y down and z forward.

import { VISIT_COLOURS } from "./modes.js";

/** The values of the uniforms `kind` and `paint`, in order. */
export const KINDS = ["surfels", "heights", "textured", "grid"];
export const PAINTS = ["colour", "normals", "ramp", "visit", "plain", "depth"];

const SHADER_HEADING = `#version 300 es
precision highp float;
precision highp int;
${[KINDS, PAINTS].flatMap((names) => names.map((name, at) => `const int ${name.toUpperCase()} = ${at};`)).join("\n")}
const vec3 CUT_COLOUR = vec3(1.0);
uniform int kind, paint;
uniform bool isOrthographic;
uniform float focal, near, cut, cutBand, gain;
uniform vec2 size;
`;

export const VERTEX_SHADER = `${SHADER_HEADING}
layout(location = 0) in vec3 steps;
layout(location = 1) in vec2 radiusAndConfidence;
layout(location = 2) in vec4 normalAndLevel;
layout(location = 3) in vec4 colourAndOccupancy;

// A surface this steep is a wall. Seen from straight above its discs have no width, so they become dots.
const float WALL_COSINE = 0.4;

uniform mat3 viewFromWorld, roomFromWorld;
uniform vec3 originInView;
uniform float stepM, originHeight, growth, relief;
uniform vec2 range;
uniform int hiddenVisits;
uniform bool culls;
uniform vec4 picked;
uniform vec3 ramp[5], visitColours[${VISIT_COLOURS.length}];

out vec3 colour, position;
out vec2 place;
out float height;
flat out vec4 disc;

vec3 painted(vec3 normalInRoom) {
  if (paint == COLOUR) return gain * colourAndOccupancy.rgb / 255.0;
  if (paint == NORMALS) return 0.55 + 0.42 * normalInRoom;
  if (paint == VISIT) return visitColours[int(normalAndLevel.w) % visitColours.length()] / 255.0;
  if (paint != RAMP) return vec3(0.6);
  float value = dot(picked, vec4(radiusAndConfidence.y, normalAndLevel.w, colourAndOccupancy.w, height));
  float at = 3.999 * clamp((value - range.x) / max(range.y - range.x, 1e-6), 0.0, 1.0);
  return mix(ramp[int(at)], ramp[int(at) + 1], fract(at)) / 255.0;
}

void main() {
  position = viewFromWorld * steps * stepM + originInView;
  height = originHeight + (roomFromWorld * steps).z * stepM;
  place = (colourAndOccupancy.xz + 256.0 * colourAndOccupancy.yw) / 65535.0;
  vec3 inWorld = normalize(normalAndLevel.xyz - 128.0), normal = viewFromWorld * inWorld;
  vec3 inRoom = roomFromWorld * inWorld;
  float facing = isOrthographic ? -normal.z : -dot(normal, normalize(position));
  bool isWall = abs(inRoom.z) < WALL_COSINE, isDot = isWall && isOrthographic;
  bool isHidden = (hiddenVisits >> int(normalAndLevel.w) & 1) == 1;
  if (kind == SURFELS && (isHidden || height > cut || (culls && facing < 0.06 && !isDot))) {
    gl_Position = vec4(2.0, 2.0, 2.0, 1.0);
    return;
  }
  float key = max(dot(sign(facing) * normal, vec3(-0.45, -0.65, -0.61)), 0.0);
  colour = painted(inRoom) * mix(1.0, 0.25 + 0.75 * key + 0.15 * abs(facing), relief);
  if (kind == SURFELS && isWall && height > cut - cutBand) colour = CUT_COLOUR;

  float w = isOrthographic ? 1.0 : position.z;
  float radius = max((isDot ? 0.6 : 1.0) * growth * exp2((radiusAndConfidence.x - 192.0) / 12.0), 0.8 * w / focal);
  disc = vec4(isDot ? vec3(0.0, 0.0, -1.0) : normal, radius);
  gl_PointSize = 2.0 * radius * focal / w + 1.0;
  gl_Position = vec4(2.0 * focal * position.xy / size * vec2(1.0, -1.0), isOrthographic ? 0.0 : w - 2.0 * near, w);
}`;

export const FRAGMENT_SHADER = `${SHADER_HEADING}
// The grid lets this much of the floor through.
const float GRID_CLEARNESS = 0.2;

uniform sampler2D image;
uniform float far, lift, label;
in vec3 colour, position;
in vec2 place;
in float height;
flat in vec4 disc;
out vec4 pixel;

void main() {
  vec4 texel = kind >= TEXTURED ? texture(image, place) : vec4(1.0);
  float depth = position.z, order = depth;
  pixel = vec4(colour, 1.0);
  if (kind == SURFELS) {
    vec2 across = (gl_FragCoord.xy - 0.5 * size) * vec2(1.0, -1.0) / focal;
    vec3 start = isOrthographic ? vec3(across, 0.0) : vec3(0.0);
    vec3 ray = isOrthographic ? vec3(0.0, 0.0, 1.0) : vec3(across, 1.0);
    vec3 hit = start + ray * dot(position - start, disc.xyz) / dot(ray, disc.xyz);
    float outward = distance(hit, position) / disc.w;
    if (!(outward <= 1.0)) discard;
    depth = hit.z;
    // Each disc is drawn as a cone, so that of those that overlap the one with the nearest centre shows.
    order = depth + 2.0 * disc.w * outward;
  } else if (kind == GRID) {
    // It covers what is within the lift of the floor, and does not move on the screen for that.
    float facing = isOrthographic ? 1.0 : abs(dot(disc.xyz, position)) / depth;
    order = max(depth - lift / max(facing, 0.1), 0.0);
    pixel = vec4(texel.rgb, 1.0) * texel.a * (1.0 - GRID_CLEARNESS);
  } else {
    if (height > cut) discard;
    if (kind == TEXTURED && paint == COLOUR) pixel.rgb = gain * texel.rgb;
  }
  gl_FragDepth = order / (order + 100.0 * near);
  if (paint == DEPTH) {
    int code = int(clamp(depth / far, 0.0, 0.999) * 16777216.0);
    pixel = vec4(code >> 16, code >> 8 & 255, code & 255, label) / 255.0;
  }
}`;
