// People in time, and the body's forward kinematics. Rotations are 3x3 matrices, by rows.
"use strict";

const HOLD_STEPS = 0.6; // a sample beside a gap shows for this many steps

// The inverse of `_packed` in motion.py.
function unpack({ kind, unit, bytes }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let i = 0; i < raw.length; i++) raw[i] = text.charCodeAt(i);
  const counts = new { uint8: Uint8Array, uint16: Uint16Array, int16: Int16Array, float32: Float32Array }[kind](raw.buffer);
  if (unit === 1) return counts;
  const values = new Float32Array(counts.length);
  for (let i = 0; i < values.length; i++) values[i] = counts[i] * unit;
  return values;
}

// The matrix of a rotation vector, by Rodrigues' formula.
function rodrigues(vector) {
  const angle = Math.hypot(...vector);
  const [x, y, z] = vector.map((value) => value / (angle || 1));
  const c = Math.cos(angle);
  const s = Math.sin(angle);
  const t = 1 - c;
  return [
    [t * x * x + c, t * x * y - s * z, t * x * z + s * y],
    [t * x * y + s * z, t * y * y + c, t * y * z - s * x],
    [t * x * z - s * y, t * y * z + s * x, t * z * z + c],
  ];
}

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const product = (a, b) => a.map((row) => [0, 1, 2].map((j) => row[0] * b[0][j] + row[1] * b[1][j] + row[2] * b[2][j]));
const transform = (link, point) => link.rotation.map((row, i) => dot(row, point) + link.origin[i]);

class Person {
  constructor(packed, model, step) {
    for (const [name, value] of Object.entries(packed)) this[name] = value.bytes === undefined ? value : unpack(value);
    Object.assign(this, { model, step });
  }

  // The last sample at or before a time, or the first.
  before(time) {
    let low = 0;
    let high = this.times.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.times[middle] <= time) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  // The sample to show at a time, or -1 while they are away.
  at(time) {
    const index = this.before(time + this.step / 2);
    const within = this.times[index] <= time && this.segments[index + 1] === this.segments[index];
    return within || Math.abs(time - this.times[index]) <= HOLD_STEPS * this.step ? index : -1;
  }

  // A sample's row holds the root's rotation vector, at -3 to -1, and then the hinges' angles.
  angle(index, hinge) {
    return this.rotations[index * (3 + this.model.angles.length) + 3 + hinge];
  }

  // Each link's rotation and origin in the world, as in body/kinematics.py.
  links(index) {
    const { parents, axes, lengths, directions } = this.model;
    const rotation = rodrigues([-3, -2, -1].map((axis) => this.angle(index, axis)));
    const links = [{ rotation, origin: this.positions.slice(3 * index, 3 * index + 3) }];
    parents.forEach((parent, hinge) => {
      const angle = this.angle(index, hinge);
      const length = this.shape[lengths[hinge]];
      links.push({
        rotation: product(links[parent].rotation, rodrigues(axes[hinge].map((value) => value * angle))),
        origin: transform(links[parent], directions[hinge].map((value) => value * length)),
      });
    });
    return links;
  }

  // Where a joint or a vertex is in the world.
  site(links, site) {
    const { terms, vectors } = this.model;
    const count = terms.length / this.model.links.length;
    const point = [0, 0, 0];
    for (let term = site * count; term < (site + 1) * count; term++) {
      for (let axis = 0; axis < 3; axis++) point[axis] += this.shape[terms[term]] * vectors[3 * term + axis];
    }
    return transform(links[this.model.links[site]], point);
  }
}
