"use strict";
// Text from the server is only ever set as textContent.

const STALE_S = 2, POLL_MS = 120;
const NO_BREATH_S = 10;  // the usual least length of an apnoea; the terminal has the same
const COLOURS = { breathing: "#4cc9f0", heart: "#ff6b81", dim: "#93a1b5", grid: "#27304a" };
const PEOPLE = ["#ffffff", "#ffd166", "#7ff0b8", "#c9a7ff"];
const HEAT = [[21, 28, 49], [58, 36, 120], [177, 52, 120], [248, 124, 74], [252, 240, 170]];
const headers = { Authorization: `Bearer ${location.hash.slice(1)}` };
const $ = (id) => document.getElementById(id);
const colourOf = (person) => PEOPLE[(person - 1) % PEOPLE.length];
let state = null, heardMs = -Infinity, refusal = "";

function element(tag, className, text, ...children) {
  const made = Object.assign(document.createElement(tag), { className, textContent: text });
  made.append(...children);
  return made;
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power, found = [];
  for (let at = Math.ceil(low / step); at * step <= high; at++) found.push(+(at * step).toPrecision(6));
  return found;
}

// Clears a canvas, draws its axes, and returns functions from values to pixels.
function axes(id, spanS, low, high, labelled = true) {
  const canvas = $(id), scale = devicePixelRatio, em = parseFloat(getComputedStyle(canvas).fontSize) * 0.8;
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  Object.assign(canvas, { width: width * scale, height: height * scale });
  pen.scale(scale, scale);
  const left = spanS ? 3 * em : 0, bottom = height - (spanS ? 1.6 * em : 0);
  const x = (agoS) => width - 4 - (width - 4 - left) * agoS / spanS;
  const y = (value) => bottom - (bottom - em / 2) * (value - low) / (high - low);
  Object.assign(pen, { font: `${em}px system-ui`, fillStyle: COLOURS.dim, textAlign: "right", textBaseline: "middle", lineJoin: "round" });
  for (const value of spanS && labelled ? ticks(low, high, 4) : []) {
    pen.fillText(value, left - em / 2, y(value));
    line(pen, [[left, y(value)], [width, y(value)]], COLOURS.grid, 1);
  }
  for (const agoS of spanS ? ticks(0, spanS * 0.95, 5) : []) pen.fillText(agoS ? `−${agoS} s` : "now", x(agoS), height - em / 2);
  return { pen, x, y, width, height };
}

function line(pen, points, colour, width) {
  pen.beginPath();
  points.forEach((point, at) => point && pen[points[at - 1] ? "lineTo" : "moveTo"](...point));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
}

function drawWave(vital, chest) {
  const values = chest?.[vital] ?? [], sizes = values.filter((v) => v !== null).map(Math.abs).sort((a, b) => a - b);
  const top = 1.35 * sizes[Math.floor(0.98 * sizes.length)] || 1;
  const { pen, x, y } = axes(vital, state.wave_s, -top, top, Boolean(chest?.unit));
  line(pen, values.map((v, at) => v !== null && [x((values.length - 1 - at) / chest.rate_hz), y(v)]), COLOURS[vital], 2.5);
  for (const [timeS] of state.marks) line(pen, [top, -top].map((v) => [x(state.time_s - timeS), y(v)]), PEOPLE[1], 1.5);
  $(`${vital}-title`).textContent = (vital === "heart" ? "Pulse" : "Breathing") + (chest?.unit ? ` (${chest.unit})` : "");
}

function drawPlane(chest) {
  const { pen, width, height } = axes("iq", 0, 0, 1);
  $("iq-title").textContent = `I/Q plane${chest?.range_m ? ` at ${chest.range_m.toFixed(2)} m` : ""}: aim for a thin arc`;
  if (!chest?.i.length) return;
  const [[i0, i1], [q0, q1]] = [chest.i, chest.q].map((part) => [Math.min(...part), Math.max(...part)]);
  const scale = 0.9 * Math.min(width / (i1 - i0), height / (q1 - q0));
  chest.i.forEach((i, at) => {
    const isLast = at === chest.i.length - 1;
    Object.assign(pen, { globalAlpha: 0.15 + 0.85 * (at / chest.i.length) ** 3, fillStyle: isLast ? "#fff" : "#7ff0b8" }).beginPath();
    pen.arc(width / 2 + scale * (i - (i0 + i1) / 2), height / 2 - scale * (chest.q[at] - (q0 + q1) / 2), isLast ? 5 : 2, 0, 7);
    pen.fill();
  });
}

function drawMap() {
  const [low, high] = state.range_m?.[0] == null ? [0, 1] : state.range_m, columns = state.map;
  const { pen, x, y } = axes("map", state.map_s, low, high, state.range_m?.[0] != null);
  if (!columns.length) return;
  const cells = columns[0].length, image = new ImageData(columns.length, cells), top = Math.max(...columns.map((c) => Math.max(...c)));
  columns.forEach((column, at) => column.forEach((levelDb, cell) => {
    const place = Math.max(0, 1 + (levelDb - top) / 24) * 3.999, [from, to] = HEAT.slice(Math.floor(place));
    image.data.set([...from.map((part, k) => part + (to[k] - part) * (place % 1)), 255], 4 * ((cells - 1 - cell) * columns.length + at));
  }));
  const sheet = new OffscreenCanvas(columns.length, cells), left = x(columns.length * state.column_s);
  sheet.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(sheet, left, y(high), x(0) - left, y(low) - y(high));
  for (const [endS, person, rangeM] of state.trend) {
    if (rangeM === null || state.time_s - endS > state.map_s) continue;
    Object.assign(pen, { fillStyle: colourOf(person), strokeStyle: "#000", lineWidth: 1 }).beginPath();
    pen.arc(x(state.time_s - endS), y(rangeM), 3, 0, 7);
    pen.fill();
    pen.stroke();
  }
}

// A rate for every window, so that the line breaks where only others were seen.
function trendOf(rows, person, column) {
  const rates = new Map(rows.map((row) => [row[0], null]));
  for (const row of rows) if (row[1] === person) rates.set(row[0], row[column]);
  return [...rates];
}

function drawTrend(vital, column, margin, usual) {
  const rates = state.trend.map((row) => row[column]).filter((rate) => rate !== null), known = rates.length ? rates : [usual];
  const spanS = Math.min(state.trend_s, Math.max(60, state.time_s));
  const { pen, x, y } = axes(`${vital}-trend`, spanS, Math.min(...known) - margin, Math.max(...known) + margin);
  for (const person of new Set(state.trend.map((row) => row[1]))) {
    const points = trendOf(state.trend, person, column).map(([endS, rate]) => rate !== null && [x(state.time_s - endS), y(rate)]);
    line(pen, points, person > 1 ? colourOf(person) : COLOURS[vital], 2.5);
  }
}

const isBreathHeld = (row) => row.since_breath_s >= NO_BREATH_S;  // false where it is unknown
const isOld = (row, vital) => vital === "breathing" && isBreathHeld(row) && row.breathing_bpm != null;

// What stands under a rate: how far to trust it, or why it is withheld.
function caption(row, vital, noun) {
  const reason = row[`${vital}_reason`], confidence = row[`${vital}_confidence`];
  if (reason) return element("div", "dim withheld", `no ${vital} rate: ${state.reason_texts[reason] ?? reason}`);
  if (row[`${vital}_bpm`] == null) return element("div", "dim", `${noun} a minute`);
  if (isOld(row, vital)) return element("div", "dim", `${noun} a minute\nold: from before the pause`);
  const basis = confidence == null ? "the firmware's own" : `confidence ${confidence.toFixed(2)}`;
  return element("div", "dim", `${noun} a minute\n${basis}`);
}

function card(row) {
  const place = [row.range_m != null && `${row.range_m.toFixed(2)} m`, row.angle_deg != null && `${row.angle_deg.toFixed(0)}°`];
  const title = element("h2", "", [row.person && `Person ${row.person}`, row.state].filter(Boolean).join(" · "),
    element("div", "dim", place.filter(Boolean).join(" at ")));
  title.style.color = colourOf(row.person ?? 1);
  const rates = Object.entries({ breathing: "breaths", heart: "beats" }).map(([vital, noun]) => {
    const rate = row[`${vital}_bpm`];
    const number = element("div", isOld(row, vital) ? "rate old" : "rate", rate?.toFixed(vital === "heart" ? 0 : 1) ?? "–");
    return element("div", vital, "", number, caption(row, vital, noun));
  });
  if (isBreathHeld(row)) rates[0].prepend(element("div", "no-breath", `no breath for ${Math.floor(row.since_breath_s)} s`));
  return element("div", "person", "", title, ...rates);
}

function showStatus() {
  const health = state?.health, isHeard = performance.now() - heardMs < 1000 * STALE_S;
  const behindS = isHeard ? health.frames / state.frame_rate_hz - state.time_s : 0;
  let stale = isHeard ? "" : refusal || (state ? "rangevital does not answer" : "connecting");
  if (isHeard && health.age_s > STALE_S) stale = health.problem || "no frames are coming";
  else if (state?.has_phase && behindS > STALE_S + state.step_s) stale = `processing is ${behindS.toFixed(0)} s behind`;
  document.body.classList.toggle("stale", Boolean(stale));
  $("status").textContent = stale || health.problem || (state.is_recording ? "live, recording" : "live");
  $("status").classList.toggle("warning", Boolean(health?.problem));
  $("mark").disabled = !isHeard || !state.is_recording;
  const nowS = health?.frames / state?.frame_rate_hz;
  const rows = stale ? [] : state.rows.filter((row) => nowS - row.end_s < 2 * STALE_S + 2 * state.step_s);
  const waiting = stale ? "No fresh values" : nowS < state.window_s && state.has_phase ? `First rates in ${Math.ceil(state.window_s - nowS)} s` : "No rates";
  $("people").replaceChildren(...(rows.length ? rows.sort((a, b) => a.person - b.person) : [{ state: waiting }]).map(card));
}

function draw() {
  const health = state.health, [timeS, label] = state.marks.at(-1) ?? [];
  $("device").textContent = state.device;
  $("health").textContent = `${health.frame_rate_hz.toFixed(1)} frames a second · ${health.frames} frames · ${health.lost} lost · ` +
    `${health.frozen} frozen · ${health.dropped} dropped · ${health.unrecorded} unrecorded · ${health.reconnections} reconnections`;
  const notes = state.notes.filter((note) => note !== health.problem);  // The status shows that one.
  $("notes").replaceChildren(...notes.map((note) => element("li", "", note)));
  $("marks").textContent = label === undefined ? "" : `Marked at ${timeS.toFixed(1)} s: ${label}`;
  for (const vital of ["breathing", "heart"]) drawWave(vital, state.chest);
  drawPlane(state.chest);
  drawMap();
  drawTrend("breathing", 3, 3, 15);
  drawTrend("heart", 4, 8, 70);
}

async function poll() {
  try {
    const reply = await fetch("state", { headers, signal: AbortSignal.timeout(1000 * STALE_S) });
    refusal = reply.ok ? "" : await reply.text();
    const fresh = reply.ok && await reply.json();
    if (fresh?.health) {
      [state, heardMs] = [fresh, performance.now()];
      draw();
    }
  } catch (error) {
    if (!["TypeError", "TimeoutError"].includes(error.name) || !/fetch|network|load|time/i.test(error.message)) reportError(error);
  }
  showStatus();
  setTimeout(poll, POLL_MS);
}

$("marker").addEventListener("submit", async (event) => {
  event.preventDefault();
  const reply = await fetch("mark", { method: "POST", headers, body: $("label").value }).catch(() => null);
  if (!reply?.ok) alert(reply ? await reply.text() : "rangevital does not answer, so nothing was marked.");
});
setInterval(showStatus, 500);
poll();
