"use strict";
// Draws the plots of one state from the server. It keeps nothing between states.

const COLOURS = { breathing: "#4cc9f0", heart: "#ff6b81", moving: "#7ff0b8", marker: "#ffa94d", dim: "#93a1b5", grid: "#27304a", panel: "#151c31" };
const PEOPLE = ["#ffffff", "#ffd166", "#7ff0b8", "#c9a7ff"];
const HEAT = [[21, 28, 49], [58, 36, 120], [177, 52, 120], [248, 124, 74], [252, 240, 170]];
const UNITS = { breathing: "breaths/min", heart: "beats/min" };
const MAP_SPAN_DB = 24, PROFILE_SPAN_DB = 70, LONGEST_LABEL = 24;
const $ = (id) => document.getElementById(id);
const colourOf = (person) => PEOPLE[(person - 1) % PEOPLE.length];

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const found = [];
  for (let at = Math.ceil(low / step); at * step <= high; at++) found.push(+(at * step).toPrecision(6));
  return found;
}

// Clears a canvas, and fits it to its box.
function surface(id) {
  const canvas = $(id), width = canvas.clientWidth, height = canvas.clientHeight;
  const em = 0.85 * parseFloat(getComputedStyle(canvas).fontSize);
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `${em}px system-ui`, fillStyle: COLOURS.dim, textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height, em };
}

// Says why a plot is empty.
function drawAbsence(id, text) {
  const { pen, width, height } = surface(id);
  pen.textAlign = "center";
  pen.fillText(text, width / 2, height / 2, width);
}

// Draws axes, and returns a plot whose `x` and `y` turn values into pixels. An axis has `low`, `high` and,
// if it has a scale, `label`, which gives the text of a tick. The x axis may have a `title`.
function axes(id, xAxis, yAxis) {
  const { pen, width, height, em } = surface(id);
  const left = 3.2 * em, right = width - em, top = em / 2, bottom = height - (xAxis.title ? 2.8 : 1.6) * em;
  const x = (value) => left + (right - left) * (value - xAxis.low) / (xAxis.high - xAxis.low);
  const y = (value) => bottom - (bottom - top) * (value - yAxis.low) / (yAxis.high - yAxis.low);
  pen.textAlign = "right";
  for (const value of yAxis.label ? ticks(yAxis.low, yAxis.high, 5) : []) {
    pen.fillText(yAxis.label(value), left - em / 2, y(value), left - em / 2);
    line(pen, [[left, y(value)], [right, y(value)]], COLOURS.grid, 1);
  }
  pen.textAlign = "center";
  for (const value of ticks(xAxis.low, xAxis.high, Math.max(3, (right - left) / (4.5 * em)))) {
    pen.fillText(xAxis.label(value), x(value), bottom + em);
  }
  pen.fillText(xAxis.title ?? "", (left + right) / 2, height - 0.6 * em);
  pen.beginPath();
  pen.rect(left, 0, width - left, bottom + 2);
  pen.clip();
  return { pen, x, y, em, left, right, top, bottom };
}

const timeAxis = (spanS) => ({ low: -spanS, high: 0, label: (timeS) => timeS ? `−${-timeS} s` : "now" });

// A point that is false breaks the line.
function line(pen, points, colour, width) {
  pen.beginPath();
  points.forEach((point, at) => point && pen[points[at - 1] ? "lineTo" : "moveTo"](...point));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
}

// A dashed upright line with a text beside it, `level` lines from the top.
function flag({ pen, x, em, right, top, bottom }, value, text, colour, level = 0) {
  pen.setLineDash([4, 4]);
  line(pen, [[x(value), top], [x(value), bottom]], colour, 1.5);
  pen.setLineDash([]);
  const width = pen.measureText(text).width, textY = top + (0.4 + 1.3 * level) * em;
  const textX = x(value) + 4 + width > right ? x(value) - 4 - width : x(value) + 4;
  Object.assign(pen, { textAlign: "left", strokeStyle: COLOURS.panel, lineWidth: 4, fillStyle: colour });
  pen.strokeText(text, textX, textY);
  pen.fillText(text, textX, textY);
}

// Neighbouring labels take turns on three levels, so that they do not cover each other.
function drawMarkers(plot, state, spanS) {
  state.marks.forEach(([timeS, label], at) => {
    const letters = [...label];
    const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL).join("")}…` : label;
    if (state.time_s - timeS < spanS) flag(plot, Math.min(0, timeS - state.time_s), text, COLOURS.marker, at % 3);
  });
}

// Says whose the waveforms, the spectra and the I/Q points are.
function ownerOf(chest) {
  if (chest.person == null) return chest.range_m == null ? "whole echo" : `strongest motion, at ${chest.range_m.toFixed(2)} m`;
  if (chest.mixed_with.length) return `persons ${[chest.person, ...chest.mixed_with].join(" and ")} mixed`;
  return `person ${chest.person}`;
}

function setTitle(id, name, chest, unit = "") {
  $(`${id}-title`).textContent = name + (unit ? ` (${unit})` : "") + (chest ? ` · ${ownerOf(chest)}` : "");
}

function drawWave(state, vital, name) {
  const chest = state.chest, values = chest?.[vital] ?? [];
  setTitle(vital, name, chest, chest?.unit);
  if (!chest) return drawAbsence(vital, state.has_phase ? "Waiting for frames" : "This firmware sends only rates");
  if (!values.length) return drawAbsence(vital, "The frame rate is too low");
  const sizes = values.filter((value) => value !== null).map(Math.abs).sort((a, b) => a - b);
  const top = 1.35 * sizes[Math.floor(0.98 * sizes.length)] || 1;
  const plot = axes(vital, timeAxis(state.wave_s), { low: -top, high: top, label: chest.unit && String });
  const points = values.map((value, at) => value !== null && [plot.x((at + 1 - values.length) / chest.rate_hz), plot.y(value)]);
  line(plot.pen, points, COLOURS[vital], 2.5);
  drawMarkers(plot, state, state.wave_s);
}

function drawSpectrum(state, vital, name) {
  const id = `${vital}-spectrum`, chest = state.chest, spectrum = chest?.spectra?.[vital];
  setTitle(id, name, chest, chest?.unit);
  if (!spectrum) return drawAbsence(id, state.has_phase ? "Needs 10 s of frames" : "This firmware sends only rates");
  const { rate_bpm: ratesBpm, amplitude } = spectrum;
  if (ratesBpm.length < 2) return drawAbsence(id, "The frame rate is too low");
  const plot = axes(id, { low: ratesBpm[0], high: ratesBpm.at(-1), label: String, title: UNITS[vital] },
    { low: 0, high: 1.2 * Math.max(...amplitude) || 1, label: chest.unit && String });
  line(plot.pen, ratesBpm.map((rateBpm, at) => [plot.x(rateBpm), plot.y(amplitude[at])]), COLOURS[vital], 2);
  const reportedBpm = state.rows.find((row) => row.person === chest.person)?.[`${vital}_bpm`];
  if (reportedBpm != null) flag(plot, reportedBpm, "reported", colourOf(chest.person));
}

function drawPlane(chest) {
  setTitle("iq", "I/Q plane", chest);
  if (!chest?.i.length) return drawAbsence("iq", "No I/Q samples");
  const { pen, width, height, em } = surface("iq"), room = height - 1.4 * em;
  pen.textAlign = "center";
  pen.fillText("Aim for a thin arc or ring", width / 2, height - 0.6 * em);
  const [[i0, i1], [q0, q1]] = [chest.i, chest.q].map((part) => [Math.min(...part), Math.max(...part)]);
  const scale = 0.9 * Math.min(width / (i1 - i0), room / (q1 - q0));
  chest.i.forEach((i, at) => {
    const isLast = at === chest.i.length - 1;
    Object.assign(pen, { globalAlpha: 0.15 + 0.85 * (at / chest.i.length) ** 3, fillStyle: isLast ? "#fff" : COLOURS.moving }).beginPath();
    pen.arc(width / 2 + scale * (i - (i0 + i1) / 2), room / 2 - scale * (chest.q[at] - (q0 + q1) / 2), isLast ? 5 : 2, 0, 2 * Math.PI);
    pen.fill();
  });
}

function drawProfile(state) {
  const profile = state.profile;
  if (!profile) return drawAbsence("profile", state.range_m?.[0] == null ? "This source gives no ranges" : "Waiting for frames");
  const lowDb = Math.max(-PROFILE_SPAN_DB, 10 * Math.floor(Math.min(...profile.moving_db) / 10));
  const plot = axes("profile", { low: profile.range_m[0], high: profile.range_m.at(-1), label: String, title: "range (m)" },
    { low: lowDb, high: 9, label: String });
  for (const [levelsDb, colour] of [[profile.echo_db, COLOURS.dim], [profile.moving_db, COLOURS.moving]]) {
    line(plot.pen, profile.range_m.map((rangeM, at) => [plot.x(rangeM), plot.y(Math.max(lowDb, levelsDb[at]))]), colour, 1.5);
  }
  for (const row of state.rows) if (row.range_m != null) flag(plot, row.range_m, `${row.person}`, colourOf(row.person), (row.person - 1) % 3);
}

// A picture with a pixel for each time and range bin, the nearest bin at the bottom.
function heatMap(columns) {
  const bins = columns[0].length, image = new ImageData(columns.length, bins);
  const topDb = Math.max(...columns.map((column) => Math.max(...column)));
  columns.forEach((column, at) => column.forEach((levelDb, bin) => {
    const place = Math.max(0, 1 + (levelDb - topDb) / MAP_SPAN_DB) * (HEAT.length - 1.001);
    const [from, to] = HEAT.slice(Math.floor(place));
    image.data.set([...from.map((part, k) => part + (to[k] - part) * (place % 1)), 255], 4 * ((bins - 1 - bin) * columns.length + at));
  }));
  const sheet = new OffscreenCanvas(columns.length, bins);
  sheet.getContext("2d").putImageData(image, 0, 0);
  return sheet;
}

function drawMap(state) {
  const hasRange = state.range_m?.[0] != null, [low, high] = hasRange ? state.range_m : [0, 1];
  $("map-title").textContent = hasRange ? "Motion over range (m)" : "Strength of motion";
  const plot = axes("map", timeAxis(state.map_s), { low, high, label: hasRange && String }), { pen, x, y } = plot;
  if (!state.map[0]?.length) return;
  const left = x(-state.map.length * state.column_s);
  pen.drawImage(heatMap(state.map), left, y(high), x(0) - left, y(low) - y(high));
  for (const [endS, person, rangeM] of state.trend) {
    if (rangeM === null) continue;
    Object.assign(pen, { fillStyle: colourOf(person), strokeStyle: "#000", lineWidth: 1 }).beginPath();
    pen.arc(x(endS - state.time_s), y(rangeM), 3, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
  drawMarkers(plot, state, state.map_s);
}

// A rate for every window, so that the line breaks where only others were seen.
function trendOf(rows, person, column) {
  const rates = new Map(rows.map((row) => [row[0], null]));
  for (const row of rows) if (row[1] === person) rates.set(row[0], row[column]);
  return [...rates];
}

function drawTrend(state, vital, { column, marginBpm, usualBpm }) {
  const rates = state.trend.map((row) => row[column]).filter((rate) => rate !== null);
  if (!rates.length) rates.push(usualBpm);
  const spanS = Math.min(state.trend_s, Math.max(60, state.time_s));
  const plot = axes(`${vital}-trend`, timeAxis(spanS),
    { low: Math.min(...rates) - marginBpm, high: Math.max(...rates) + marginBpm, label: String });
  for (const person of new Set(state.trend.map((row) => row[1]))) {
    const points = trendOf(state.trend, person, column).map(([endS, rate]) => rate !== null && [plot.x(endS - state.time_s), plot.y(rate)]);
    line(plot.pen, points, colourOf(person), 2.5);
  }
  drawMarkers(plot, state, spanS);
}

function drawPlots(state) {
  drawWave(state, "breathing", "Breathing");
  drawWave(state, "heart", "Heartbeat");
  drawSpectrum(state, "breathing", "Breathing spectrum");
  drawSpectrum(state, "heart", "Heart spectrum");
  drawTrend(state, "breathing", { column: 3, marginBpm: 3, usualBpm: 15 });
  drawTrend(state, "heart", { column: 4, marginBpm: 8, usualBpm: 70 });
  drawMap(state);
  drawProfile(state);
  drawPlane(state.chest);
}
