// The 3D view. It is painted back to front on a plain canvas, so it needs no WebGL.
"use strict";

// The look, chosen by trial. The eye's frame has x to the right, y up and z ahead.
const NEAR = 0.2; // m, the near clipping plane
const FOCAL = 1.6; // over the canvas's height
const LIGHT = [-0.41, 0.55, -0.73]; // toward the light, in the eye's frame
const TRAIL_S = 1;
const GRID_M = 0.5;
const FLOOR_RADIUS_M = 4;
const TARGET_HEIGHT_M = 0.9;
const START = { azimuthFromLeft: 0.9, elevation: 0.26, distance: 4.2 }; // rad, rad, m
const PIXELS_PER_RADIAN = 120; // of a drag

class OrbitView {
  constructor(canvas, data, people) {
    Object.assign(this, { canvas, data, people, context: canvas.getContext("2d"), elevation: START.elevation, distance: START.distance });
    let last = null;
    canvas.addEventListener("pointerdown", (event) => {
      last = event;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("lostpointercapture", () => (last = null));
    canvas.addEventListener("pointermove", (event) => {
      if (last) this.orbit((last.clientX - event.clientX) / PIXELS_PER_RADIAN, (event.clientY - last.clientY) / PIXELS_PER_RADIAN, 1);
      last &&= event;
    });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.orbit(0, 0, 1.1 ** Math.sign(event.deltaY));
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => {
      const move = {
        ArrowLeft: [0.1, 0, 1], ArrowRight: [-0.1, 0, 1], ArrowUp: [0, -0.1, 1], ArrowDown: [0, 0.1, 1],
        "+": [0, 0, 0.9], "-": [0, 0, 1.1],
      }[event.key];
      if (!move || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.orbit(...move);
    });
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  orbit(across, up, farther) {
    this.azimuth += across;
    this.elevation = Math.max(-0.2, Math.min(this.elevation + up, Math.PI / 2));
    this.distance = Math.max(1, Math.min(this.distance * farther, 40));
    this.draw();
  }

  show(time, followed) {
    Object.assign(this, { time, followed });
    const { rotation } = followed.links(0)[0];
    this.azimuth ??= Math.atan2(rotation[1][1], rotation[0][1]) - START.azimuthFromLeft;
    this.draw();
  }

  // Looks at where the followed person is, averaged over a second so that the view does not sway.
  aim() {
    const { followed: person, time, azimuth, elevation } = this;
    const target = [0, 0, this.data.floor + TARGET_HEIGHT_M];
    const first = person.before(time - 0.5);
    const last = person.before(time + 0.5);
    for (let index = first; index <= last; index++) {
      for (const axis of [0, 1]) target[axis] += person.positions[3 * index + axis] / (last - first + 1);
    }
    const [c, s, ce, se] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
    const rotation = [[-s, c, 0], [-c * se, -s * se, ce], [-c * ce, -s * ce, -se]];
    this.eye = { rotation, origin: rotation.map((row, axis) => (axis === 2 ? this.distance : 0) - dot(row, target)) };
    return target;
  }

  // The projection of a point in the eye's frame.
  pixel([x, y, z]) {
    const { clientWidth: width, clientHeight: height } = this.box;
    const scale = (FOCAL * Math.min(1.3 * width, height)) / z;
    return [width / 2 + scale * x, height / 2 - scale * y];
  }

  line(from, to, color, width) {
    const [near, far] = [transform(this.eye, from), transform(this.eye, to)].sort((a, b) => a[2] - b[2]);
    const { context } = this;
    if (far[2] <= NEAR) return;
    const cut = near[2] < NEAR ? (NEAR - near[2]) / (far[2] - near[2]) : 0;
    Object.assign(context, { strokeStyle: color, lineWidth: width });
    context.beginPath();
    context.moveTo(...this.pixel(near.map((value, axis) => value + cut * (far[axis] - value))));
    context.lineTo(...this.pixel(far));
    context.stroke();
  }

  label(point, text, color) {
    const seen = transform(this.eye, point);
    Object.assign(this.context, { fillStyle: color, font: "13px system-ui, sans-serif", textAlign: "center" });
    if (seen[2] > NEAR) this.context.fillText(text, ...this.pixel(seen));
  }

  floor(target) {
    const z = this.data.floor;
    const [cx, cy] = target.map((value) => GRID_M * Math.round(value / GRID_M));
    for (let x = cx - FLOOR_RADIUS_M; x < cx + FLOOR_RADIUS_M; x += GRID_M) {
      for (let y = cy - FLOOR_RADIUS_M; y < cy + FLOOR_RADIUS_M; y += GRID_M) {
        const fade = 1 - Math.hypot(x - target[0], y - target[1]) / FLOOR_RADIUS_M;
        const color = `rgba(150,160,178,${0.7 * fade})`;
        for (const end of fade > 0 ? [[x + GRID_M, y, z], [x, y + GRID_M, z]] : []) this.line([x, y, z], end, color, 1);
      }
    }
    for (const { name, position } of this.data.cameras) {
      this.line([position[0], position[1], z], position, "#4a5366", 1);
      this.label(position, name, "#96a0b2");
    }
  }

  // What to paint of a body, each with its depth: the facets that face the eye, and the trails.
  primitives(person, index) {
    const { firstVertex, parts, rings, spokes, joints } = person.model;
    const links = person.links(index);
    const primitives = [];
    const points = Array.from({ length: parts * rings * spokes }, (_, v) => transform(this.eye, person.site(links, firstVertex + v)));
    for (let v = 0; v < points.length; v++) {
      if (Math.floor(v / spokes) % rings === rings - 1) continue;
      const beside = v - (v % spokes) + ((v + 1) % spokes);
      const corners = [v, beside, beside + spokes, v + spokes].map((i) => points[i]);
      const [p, q] = [[2, 0], [3, 1]].map(([to, from]) => corners[to].map((value, axis) => value - corners[from][axis]));
      const normal = [q[1] * p[2] - q[2] * p[1], q[2] * p[0] - q[0] * p[2], q[0] * p[1] - q[1] * p[0]];
      if (dot(normal, corners[0]) >= 0 || corners.some((corner) => corner[2] < NEAR)) continue;
      const light = 0.25 + 0.75 * ((1 + dot(normal, LIGHT) / Math.hypot(...normal)) / 2) ** 2;
      const color = `rgb(${person.color.map((value) => Math.round(value * light))})`;
      primitives.push([(corners[0][2] + corners[2][2]) / 2, () => this.facet(corners, color)]);
    }
    const ends = joints.flatMap((name, site) => (/wrist|ankle/.test(name) ? [[site, /left/.test(name) ? "255,70,70" : "255,255,255"]] : []));
    for (let i = index, later = links; i > 0 && person.segments[i - 1] === person.segments[index]; i--) {
      const fade = 1 - (person.times[index] - person.times[i - 1]) / TRAIL_S;
      const earlier = person.links(i - 1);
      if (fade <= 0) break;
      for (const [site, color] of ends) {
        const from = person.site(earlier, site);
        const to = person.site(later, site);
        primitives.push([transform(this.eye, to)[2], () => this.line(from, to, `rgba(${color},${fade})`, 2)]);
      }
      later = earlier;
    }
    const [x, y, z] = person.site(links, joints.indexOf("nose"));
    if (this.people.length > 1) primitives.push([0, () => this.label([x, y, z + 0.22], person.id, "#fff")]);
    return primitives;
  }

  facet(corners, color) {
    const { context } = this;
    context.fillStyle = context.strokeStyle = color;
    context.lineWidth = 0.7; // closes the seams between facets
    context.beginPath();
    for (const corner of corners) context.lineTo(...this.pixel(corner));
    context.closePath();
    context.fill();
    context.stroke();
  }

  draw() {
    const { canvas, context, time } = this;
    const { clientWidth, clientHeight } = canvas;
    this.box = { clientWidth, clientHeight };
    [canvas.width, canvas.height] = [clientWidth * devicePixelRatio, clientHeight * devicePixelRatio];
    context.scale(devicePixelRatio, devicePixelRatio);
    context.lineJoin = "bevel";
    this.floor(this.aim());
    const primitives = this.people.flatMap((person) => (person.at(time) < 0 ? [] : this.primitives(person, person.at(time))));
    for (const [, paint] of primitives.sort((a, b) => b[0] - a[0])) paint();
  }
}
