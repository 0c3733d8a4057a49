// Lays the scan out in one frame with z up. Each piece has a world of its own, so the others stand beside the result.

import { modesOf } from "./modes.js";
import { along, bulk, dot, plus, times } from "./vectors.js";
import { LEAST_SIZE_M, axesAround, levelAxes, roomOf } from "./viewpoint.js";

/** @import { Model, Surface } from "./model.js" */
/** @import { Mode } from "./modes.js" */
/** @import { Eye, Track, Vector } from "./types.js" */
/** @import { Room } from "./viewpoint.js" */

/**
 * @typedef {object} Piece
 * @property {number} segment
 * @property {Surface | undefined} surface
 * @property {Room} room
 * @property {Vector} offset From the room's coordinates to the scene's.
 * @property {Vector} middle In the scene.
 */

/**
 * @typedef {object} Scene
 * @property {Model} model
 * @property {Piece[]} pieces As in the track, so the result is first.
 * @property {Mode[]} modes
 * @property {number} floor The height of the grid, or else of the result's lowest surface.
 * @property {number} top That of the highest surface.
 */

/**
 * @typedef {object} Extent What a view has to hold, and from where it shows best.
 * @property {number[][]} spans
 * @property {Vector[]} points
 * @property {number} size
 * @property {number} bearing
 * @property {number} elevation
 */

/** The space between pieces, as a share of the largest. */
const PIECE_GAP = 0.12;
/** There are about this many times as many pieces in a row as there are rows, to suit a wide view. */
const ROWS_ASPECT = 2;
/** The bearing from which the rows run across the view. */
const FRONT_RAD = -Math.PI / 2;
const ELEVATION_RAD = 0.6;
/** Several pieces are seen from the front and from higher up, so that one's walls do not hide another. */
const PIECES_ANGLES = { bearing: FRONT_RAD + 0.15, elevation: 0.95 };
/** A view is fitted to about this many points. */
const EXTENT_POINTS = 8000;

/** @type {(piece: Pick<Piece, "room" | "offset">, point: Vector) => Vector} */
export const placed = ({ room, offset }, point) => room.axes.map((axis, index) => dot(axis, point) + offset[index]);

/** @type {(piece: Piece, point: Vector) => Vector} */
export const unplaced = ({ room, offset }, point) => along(room.axes, plus(point, offset, -1));

/** @type {(piece: Piece, eye: Eye) => Eye} */
export const eyeIn = (piece, eye) => ({
  ...eye,
  position: unplaced(piece, eye.position),
  axes: eye.axes.map((axis) => along(piece.room.axes, axis)),
});

/**
 * @param {Model} model
 * @param {Track} track
 * @param {boolean} isFlipped
 * @param {Piece} [held] The result as it was laid out before, if it is to stay so.
 * @returns {Scene}
 */
export function sceneOf(model, track, isFlipped, held) {
  /** @type {Room[]} */
  const rooms = [];
  for (const { segment } of track.pieces) {
    const surface = model.surfaces.get(segment);
    const poses = track.paths.filter((path) => path.segment === segment).flatMap((path) => path.stretches.flat());
    const floorAxes = !rooms.length && model.grid ? axesAround(surface, model.grid.data.axes[2]) : null;
    const heldAxes = !rooms.length && held?.segment === segment ? held.room.axes : null;
    const room = roomOf(surface, poses, heldAxes ?? floorAxes ?? levelAxes(surface, poses, isFlipped));
    rooms.push(track.pieces.length > 1 && !heldAxes ? roomOf(surface, poses, turnedToFront(room)) : room);
  }
  const pieces = offsetsOf(rooms).map((offset, index) => {
    const [{ segment }, room] = [track.pieces[index], rooms[index]];
    const middle = plus(offset, room.spans.map(([low, high]) => (low + high) / 2));
    return { segment, surface: model.surfaces.get(segment), room, offset, middle };
  });
  const mapped = pieces.find((piece) => piece.surface);
  return {
    model,
    pieces,
    modes: mapped?.surface ? modesOf(mapped.surface, mapped.room.axes[2], track.visits.length, model.grid?.data) : [],
    floor: model.grid && pieces.length ? placed(pieces[0], model.grid.data.corner)[2] : (rooms[0]?.heights[0] ?? 0),
    top: Math.max(...pieces.map(({ room, offset }) => room.heights[1] + offset[2])),
  };
}

/**
 * A room's axes, turned by right angles until its best side faces about the front.
 * @param {Room} room
 */
function turnedToFront({ axes: [x, y, up], bearing }) {
  const angle = (Math.round((bearing - FRONT_RAD) / (Math.PI / 2)) * Math.PI) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return [plus(times(x, cos), y, sin), plus(times(y, cos), x, -sin), up];
}

/**
 * Puts the rooms in rows, all on one level. The first stays where it is.
 * @param {Room[]} rooms
 */
function offsetsOf(rooms) {
  const gap = PIECE_GAP * Math.max(...rooms.map((room) => room.size));
  const columns = Math.ceil(Math.sqrt(ROWS_ASPECT * rooms.length));
  const [left, front] = rooms[0]?.spans.map(([low]) => low) ?? [];
  let [x, y, back] = [left, front, front];
  return rooms.map(({ spans, heights }, index) => {
    if (index > 0 && index % columns === 0) [x, y] = [left, back + gap];
    const offset = [x - spans[0][0], y - spans[1][0], rooms[0].heights[0] - heights[0]];
    [x, back] = [offset[0] + spans[0][1] + gap, Math.max(back, offset[1] + spans[1][1])];
    return offset;
  });
}

/**
 * The corners of the ground that a piece stands on, with the first again at the end.
 * @param {Piece} piece
 */
export function footprintOf({ room: { spans, heights }, offset }) {
  const corners = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]];
  return corners.map(([x, y]) => plus(offset, [spans[0][x], spans[1][y], heights[0]]));
}

/**
 * @param {Piece[]} pieces
 * @returns {Extent}
 */
export function extentOf(pieces) {
  const stride = Math.ceil(pieces.reduce((count, { room }) => count + room.points.length, 0) / EXTENT_POINTS);
  const points = pieces.flatMap((piece) =>
    piece.room.points.filter((_, index) => index % stride === 0).map((point) => placed(piece, point)),
  );
  if (pieces.length > 1) points.push(...pieces.flatMap(footprintOf));
  const spans = [0, 1, 2].map((axis) => bulk(points.map((point) => point[axis]), 0));
  const size = Math.max(Math.hypot(...spans.map(([low, high]) => high - low)), LEAST_SIZE_M);
  const angles = pieces.length === 1 ? { bearing: pieces[0].room.bearing, elevation: ELEVATION_RAD } : PIECES_ANGLES;
  return { spans, points, size, ...angles };
}
