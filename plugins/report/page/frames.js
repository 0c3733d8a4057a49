// Finds frames: in the chart's spans, on the paths, and in the words of a warning.

import { least } from "./vectors.js";

/** @import { Moment, Path, Pose, Run, Span, Track } from "./types.js" */
/** @typedef {{start: number, end: number, frame: number}} Mention A part of a text that names a frame. */

/** As the SDK's `Stamp::describe_until` names frames; or a bare time, as any plugin may give. */
const MENTION = /\bframes? (\d+)(?: to \d+)?(?![\d.]*\w)|(?<=\b(?:at|from) )(\d+(?:\.\d+)?) s\b/g;
/** A time is printed to this many seconds. */
const ROUNDING_S = 0.001;
const MOST_MARKS = 100;

/**
 * The span that has a frame, or else the nearest.
 * @param {Track} track
 * @param {number} frame
 */
export function spanOf(track, frame) {
  return least(track.spans, ({ frames: [first, last] }) => Math.max(first - frame, frame - last));
}

/**
 * @param {Span} span
 * @param {number} frame
 */
export function timeIn({ frames: [first, last], times: [start, end] }, frame) {
  return start + ((end - start) * (frame - first)) / (last - first || 1);
}

/**
 * The frame at a time, or NaN if that is outside the run.
 * @param {Track} track
 * @param {number} time
 */
function frameAtTime({ spans }, time) {
  const span = least(spans, ({ times: [start, end] }) => Math.max(start - time, time - end));
  if (!span || Math.max(spans[0].times[0] - time, time - spans[spans.length - 1].times[1]) > ROUNDING_S) return NaN;
  const [[first, last], [start, end]] = [span.frames, span.times];
  return Math.round(first + (last - first) * Math.min(Math.max((time - start) / (end - start || 1), 0), 1));
}

/**
 * @param {string} text
 * @param {Track} track
 * @returns {Mention[]}
 */
export function mentionsIn(text, track) {
  const [first, last] = [track.spans[0]?.frames[0], track.spans.at(-1)?.frames[1] ?? NaN];
  const mentions = [...text.matchAll(MENTION)].map(({ 0: words, 1: frame, 2: time, index }) => ({
    start: index,
    end: index + words.length,
    frame: frame ? Number(frame) : frameAtTime(track, Number(time)),
  }));
  return mentions.filter(({ frame }) => frame >= first && frame <= last);
}

/**
 * The frames that the errors, the verdict and the warnings name.
 * @param {Run} run
 * @param {Track} track
 */
export function markedFrames({ errors, verdict, warnings }, track) {
  const texts = [...errors, ...verdict.reasons, ...warnings.map((warning) => warning.message)];
  return [...new Set(texts.flatMap((text) => mentionsIn(text, track).map((it) => it.frame)))].slice(0, MOST_MARKS);
}

/**
 * Where the camera was at a moment. For a lost frame, it is where the camera was last known.
 * @param {Track} track
 * @param {Moment} moment
 * @returns {{path: Path, pose: Pose, isLost: boolean} | undefined}
 */
export function cameraAt(track, { frame, is_earlier }) {
  const paths = track.paths.filter((path) => path.is_earlier === is_earlier);
  const stretches = paths.flatMap((path) => path.stretches.map((poses) => ({ path, poses })));
  const begun = stretches.filter(({ poses }) => poses[0][7] <= frame);
  const found = least(begun.length ? begun : stretches, ({ poses }) => Math.abs(frame - poses[0][7]));
  const pose = found && least(found.poses, (it) => Math.abs(it[7] - frame));
  if (!found || !pose) return undefined;
  return { path: found.path, pose, isLost: !begun.length || found.poses[found.poses.length - 1][7] < frame };
}
