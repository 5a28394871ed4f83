// The 3D view. It is painted back to front on a plain canvas, so it needs no WebGL.
"use strict";

const NEAR = 0.2, TRAIL_S = 1, LIGHT = [-0.41, 0.55, -0.73];

class Viewer {
  constructor(canvas, data, people) {
    Object.assign(this, { canvas, data, people, context: canvas.getContext("2d"), elevation: 0.26, distance: 4.2 });
    let last = null;
    canvas.addEventListener("pointerdown", (event) => {
      last = event;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("lostpointercapture", () => (last = null));
    canvas.addEventListener("pointermove", (event) => {
      if (last) this.turn((last.clientX - event.clientX) / 120, (event.clientY - last.clientY) / 120, 1);
      last &&= event;
    });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.turn(0, 0, 1.1 ** Math.sign(event.deltaY));
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => {
      const move = {
        ArrowLeft: [0.1, 0, 1], ArrowRight: [-0.1, 0, 1], ArrowUp: [0, -0.1, 1], ArrowDown: [0, 0.1, 1],
        "+": [0, 0, 0.9], "-": [0, 0, 1.1],
      }[event.key];
      if (!move || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.turn(...move);
    });
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  turn(across, up, farther) {
    this.azimuth += across;
    this.elevation = Math.max(-0.2, Math.min(this.elevation + up, Math.PI / 2));
    this.distance = Math.max(1, Math.min(this.distance * farther, 40));
    this.draw();
  }

  show(time, followed) {
    Object.assign(this, { time, followed });
    const { turn } = followed.links(0)[0];
    this.azimuth ??= Math.atan2(turn[1][1], turn[0][1]) - 0.9;
    this.draw();
  }

  // Looks at where the followed person is, averaged over a second so that the view does not sway.
  aim() {
    const { followed: person, time, azimuth, elevation } = this, target = [0, 0, this.data.floor + 0.9];
    const first = person.before(time - 0.5), last = person.before(time + 0.5);
    for (let index = first; index <= last; index++) {
      for (const axis of [0, 1]) target[axis] += person.positions[3 * index + axis] / (last - first + 1);
    }
    const [c, s, ce, se] = [Math.cos(azimuth), Math.sin(azimuth), Math.cos(elevation), Math.sin(elevation)];
    const turn = [[-s, c, 0], [-c * se, -s * se, ce], [-c * ce, -s * ce, -se]];
    this.eye = { turn, origin: turn.map((row, axis) => (axis === 2 ? this.distance : 0) - dot(row, target)) };
    return target;
  }

  // Of a point that is given to the right of, above and ahead of the eye.
  pixel([x, y, z]) {
    const { clientWidth: width, clientHeight: height } = this.box, scale = (1.6 * Math.min(1.3 * width, height)) / z;
    return [width / 2 + scale * x, height / 2 - scale * y];
  }

  line(from, to, color, width) {
    const [near, far] = [placed(this.eye, from), placed(this.eye, to)].sort((a, b) => a[2] - b[2]), { context } = this;
    if (far[2] <= NEAR) return;
    const cut = near[2] < NEAR ? (NEAR - near[2]) / (far[2] - near[2]) : 0;
    Object.assign(context, { strokeStyle: color, lineWidth: width });
    context.beginPath();
    context.moveTo(...this.pixel(near.map((value, axis) => value + cut * (far[axis] - value))));
    context.lineTo(...this.pixel(far));
    context.stroke();
  }

  label(point, text, color) {
    const seen = placed(this.eye, point);
    Object.assign(this.context, { fillStyle: color, font: "13px system-ui, sans-serif", textAlign: "center" });
    if (seen[2] > NEAR) this.context.fillText(text, ...this.pixel(seen));
  }

  floor(target) {
    const z = this.data.floor, reach = 4, [cx, cy] = target.map((value) => Math.round(2 * value) / 2);
    for (let x = cx - reach; x < cx + reach; x += 0.5) {
      for (let y = cy - reach; y < cy + reach; y += 0.5) {
        const fade = 1 - Math.hypot(x - target[0], y - target[1]) / reach, color = `rgba(150,160,178,${0.7 * fade})`;
        for (const end of fade > 0 ? [[x + 0.5, y, z], [x, y + 0.5, z]] : []) this.line([x, y, z], end, color, 1);
      }
    }
    for (const { name, position } of this.data.cameras) {
      this.line([position[0], position[1], z], position, "#4a5366", 1);
      this.label(position, name, "#96a0b2");
    }
  }

  // What to paint of a body, each with its depth: the facets that face the eye, and the trails.
  pieces(person, index) {
    const { firstVertex, parts, rings, spokes, joints } = person.model, links = person.links(index), pieces = [];
    const points = Array.from({ length: parts * rings * spokes }, (_, v) => placed(this.eye, person.site(links, firstVertex + v)));
    for (let v = 0; v < points.length; v++) {
      if (Math.floor(v / spokes) % rings === rings - 1) continue;
      const beside = v - (v % spokes) + ((v + 1) % spokes), corners = [v, beside, beside + spokes, v + spokes].map((i) => points[i]);
      const [p, q] = [[2, 0], [3, 1]].map(([to, from]) => corners[to].map((value, axis) => value - corners[from][axis]));
      const normal = [q[1] * p[2] - q[2] * p[1], q[2] * p[0] - q[0] * p[2], q[0] * p[1] - q[1] * p[0]];
      if (dot(normal, corners[0]) >= 0 || corners.some((corner) => corner[2] < NEAR)) continue;
      const light = 0.25 + 0.75 * ((1 + dot(normal, LIGHT) / Math.hypot(...normal)) / 2) ** 2;
      const color = `rgb(${person.color.map((value) => Math.round(value * light))})`;
      pieces.push([(corners[0][2] + corners[2][2]) / 2, () => this.facet(corners, color)]);
    }
    const ends = joints.flatMap((name, site) => (/wrist|ankle/.test(name) ? [[site, /left/.test(name) ? "255,70,70" : "255,255,255"]] : []));
    for (let i = index, later = links; i > 0 && person.pieces[i - 1] === person.pieces[index]; i--) {
      const fade = 1 - (person.times[index] - person.times[i - 1]) / TRAIL_S, earlier = person.links(i - 1);
      if (fade <= 0) break;
      for (const [site, color] of ends) {
        const from = person.site(earlier, site), to = person.site(later, site);
        pieces.push([placed(this.eye, to)[2], () => this.line(from, to, `rgba(${color},${fade})`, 2)]);
      }
      later = earlier;
    }
    const [x, y, z] = person.site(links, joints.indexOf("nose"));
    if (this.people.length > 1) pieces.push([0, () => this.label([x, y, z + 0.22], person.id, "#fff")]);
    return pieces;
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
    const { canvas, context, time } = this, { clientWidth, clientHeight } = canvas;
    this.box = { clientWidth, clientHeight };
    [canvas.width, canvas.height] = [clientWidth * devicePixelRatio, clientHeight * devicePixelRatio];
    context.scale(devicePixelRatio, devicePixelRatio);
    context.lineJoin = "bevel";
    this.floor(this.aim());
    const pieces = this.people.flatMap((person) => (person.at(time) < 0 ? [] : this.pieces(person, person.at(time))));
    for (const [, paint] of pieces.sort((a, b) => b[0] - a[0])) paint();
  }
}
