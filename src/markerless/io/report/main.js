// One time and one chosen person, which the controls, the 3D view and the charts all share.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
for (const table of ["links", "terms", "vectors"]) data.model[table] = unpack(data.model[table]);
const people = data.people.map((packed) => new Person(packed, data.model, data.step));
const viewer = new OrbitView(byId("view"), data, people);
const timeline = new Timeline(data, seek);
let chosen = people.reduce((a, b) => (b.times.length > a.times.length ? b : a));
let now = chosen.times[0];
let playing = null;

function seek(time) {
  now = Math.max(0, Math.min(time, data.duration));
  byId("time").value = now;
  byId("clock").value = `${now.toFixed(2)} s`;
  viewer.show(now, chosen);
  timeline.point(now, true);
}

function choose(id, time = now) {
  chosen = people.find((person) => person.id === Number(id));
  byId("person").value = id;
  const drawn = timeline.follow(chosen);
  seek(time);
  return drawn;
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play() {
  let last = null;
  const tick = (clock) => {
    seek(now + (Number(byId("speed").value) * (clock - (last ?? clock))) / 1000);
    last = clock;
    if (now < data.duration) playing = requestAnimationFrame(tick);
    else pause();
  };
  if (now >= data.duration) now = 0;
  playing = requestAnimationFrame(tick);
  byId("play").textContent = "Pause";
}

byId("play").addEventListener("click", () => (playing ? pause() : play()));
byId("time").addEventListener("input", (event) => seek(Number(event.target.value)));
byId("time").addEventListener("keydown", (event) => {
  const steps = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!steps) return;
  event.preventDefault();
  seek(now + steps * data.step);
});
byId("person").addEventListener("change", (event) => choose(event.target.value));
for (const button of document.querySelectorAll("[data-time]")) {
  button.addEventListener("click", () => {
    choose(button.dataset.person, Number(button.dataset.time));
    byId("motion").scrollIntoView({ block: "end" });
  });
}

async function start() {
  await choose(chosen.id);
  if (byId("residuals")) await drawResiduals(byId("residuals"), data);
  if (byId("depth-residuals")) {
    const cameras = data.cameras.map(({ name, depth }) => ({ name, ...depth }));
    await drawResiduals(byId("depth-residuals"), { ...data, cameras }, "depth residual (mm)");
  }
  // A long take may have many walkers, so all but the first two wait until they are scrolled to.
  for (const [index, plot] of document.querySelectorAll(".curves").entries()) {
    const draw = () => drawGait(plot, data.walkers[index]);
    if (index < 2) await draw();
    else new IntersectionObserver((entries) => entries.at(-1).isIntersecting && !plot.data && draw()).observe(plot);
  }
  document.body.dataset.ready = "true";
}
start();
