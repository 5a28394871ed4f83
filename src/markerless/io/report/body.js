// People in time, and the body's forward kinematics. Rotations are 3x3 matrices, by rows.
"use strict";

function unpack({ kind, unit, bytes }) {
  const text = atob(bytes), raw = new Uint8Array(text.length);
  for (let i = 0; i < raw.length; i++) raw[i] = text.charCodeAt(i);
  const counts = new { uint8: Uint8Array, uint16: Uint16Array, int16: Int16Array, float32: Float32Array }[kind](raw.buffer);
  if (unit === 1) return counts;
  const values = new Float32Array(counts.length);
  for (let i = 0; i < values.length; i++) values[i] = counts[i] * unit;
  return values;
}

function rotation(vector) {
  const angle = Math.hypot(...vector), [x, y, z] = vector.map((value) => value / (angle || 1));
  const c = Math.cos(angle), s = Math.sin(angle), t = 1 - c;
  return [
    [t * x * x + c, t * x * y - s * z, t * x * z + s * y],
    [t * x * y + s * z, t * y * y + c, t * y * z - s * x],
    [t * x * z - s * y, t * y * z + s * x, t * z * z + c],
  ];
}

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const product = (a, b) => a.map((row) => [0, 1, 2].map((j) => row[0] * b[0][j] + row[1] * b[1][j] + row[2] * b[2][j]));
const placed = (link, point) => link.turn.map((row, i) => dot(row, point) + link.origin[i]);

class Person {
  constructor(packed, model, step) {
    for (const [name, value] of Object.entries(packed)) this[name] = value.bytes === undefined ? value : unpack(value);
    Object.assign(this, { model, step });
  }

  // The last sample at or before a time, or the first.
  before(time) {
    let low = 0, high = this.times.length - 1;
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
    const within = this.times[index] <= time && this.pieces[index + 1] === this.pieces[index];
    return within || Math.abs(time - this.times[index]) <= 0.6 * this.step ? index : -1;
  }

  angle(index, hinge) {
    return this.turns[index * (3 + this.model.angles.length) + 3 + hinge];
  }

  links(index) {
    const { parents, axes, lengths, directions } = this.model;
    const turn = rotation([-3, -2, -1].map((axis) => this.angle(index, axis)));
    const links = [{ turn, origin: this.positions.slice(3 * index, 3 * index + 3) }];
    parents.forEach((parent, hinge) => {
      const angle = this.angle(index, hinge), length = this.shape[lengths[hinge]];
      links.push({
        turn: product(links[parent].turn, rotation(axes[hinge].map((value) => value * angle))),
        origin: placed(links[parent], directions[hinge].map((value) => value * length)),
      });
    });
    return links;
  }

  // Where a joint or a vertex is in the world.
  site(links, site) {
    const { terms, vectors } = this.model, count = terms.length / this.model.links.length, point = [0, 0, 0];
    for (let term = site * count; term < (site + 1) * count; term++) {
      for (let axis = 0; axis < 3; axis++) point[axis] += this.shape[terms[term]] * vectors[3 * term + axis];
    }
    return placed(links[this.model.links[site]], point);
  }
}
