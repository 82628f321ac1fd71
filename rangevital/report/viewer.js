// The report's zoomable figure: lanes of rates and waveforms over one time axis. viewer.py packs its data.
"use strict";

const LANE_PX = 92;
const TITLE_PX = 24;
const AXIS_PX = 40;
const LEFT_PX = 48;
const RIGHT_PX = 10;
const SHORTEST_S = 2;
const MARK_SPACING_PX = 5; // Closer marks would hide the waveform.
const CLOCK_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const INK = "#1c2430";
const FONT = "12px system-ui, sans-serif";

// Reading the data

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function summed(packed) {
  if (!packed) return new Float64Array();
  let total = 0;
  return Float64Array.from(packed.changes, (change) => (change === null ? NaN : (total += change) * packed.unit));
}

function readSignal(packed) {
  if (!packed) return null;
  const values = summed(packed.values);
  const times = packed.times ? summed(packed.times) : values.map((_, index) => packed.start + index * packed.step);
  return { times, values };
}

function readLane(lane) {
  return {
    ...lane,
    isRate: "margin" in lane,
    signal: readSignal(lane.signal),
    reference: readSignal(lane.reference),
    marks: summed(lane.marks),
    uncertainMarks: summed(lane.uncertainMarks),
    referenceMarks: summed(lane.referenceMarks),
  };
}

function firstIndexFrom(times, time) {
  let low = 0;
  let high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

function between(times, from, to) {
  return times.subarray(firstIndexFrom(times, from), firstIndexFrom(times, to));
}

// One sample more at each side lets a line reach the edges.
function cut(signal, from, to) {
  const first = Math.max(0, firstIndexFrom(signal.times, from) - 1);
  const stop = firstIndexFrom(signal.times, to) + 1;
  return { times: signal.times.subarray(first, stop), values: signal.values.subarray(first, stop) };
}

function valueAt({ times, values }, time) {
  const after = Math.min(Math.max(firstIndexFrom(times, time), 1), times.length - 1);
  const share = (time - times[after - 1]) / (times[after] - times[after - 1]);
  return values[after - 1] + share * (values[after] - values[after - 1]);
}

// Axes

function limits(signals, margin) {
  let low = Infinity;
  let high = -Infinity;
  for (const { values } of signals) {
    for (let index = 0; index < values.length; index++) {
      if (values[index] < low) low = values[index];
      if (values[index] > high) high = values[index];
    }
  }
  if (low > high) return null;
  const room = margin ?? (0.06 * (high - low) || 1);
  return [low - room, high + room];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function ticks(from, to, step) {
  const found = [];
  for (let count = Math.ceil(from / step); count * step <= to; count++) found.push(count * step);
  return found;
}

function numberText(value) {
  return String(Number(value.toPrecision(6)));
}

function clockText(time) {
  const seconds = Math.round(time);
  const twoDigits = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${twoDigits(seconds / 60)}:${twoDigits(seconds)}`;
}

class Viewer {
  constructor(element, content) {
    this.content = content;
    this.lanes = content.lanes.map(readLane);
    this.canvas = element.querySelector("canvas");
    this.pen = this.canvas.getContext("2d");
    this.slider = element.querySelector("input");
    this.output = element.querySelector("output");
    this.height = this.lanes.length * (TITLE_PX + LANE_PX) + AXIS_PX;
    this.canvas.style.height = `${this.height}px`;
    this.selection = null;
    [this.from, this.to] = content.span;
    this.listenToButtons(element);
    this.listenToPointer();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
    matchMedia("print").addEventListener("change", () => this.draw());
    this.show(...content.span);
  }

  // Choosing the span

  show(from, to) {
    const [first, last] = this.content.span;
    const length = Math.min(Math.max(to - from, SHORTEST_S), last - first);
    this.from = Math.min(Math.max((from + to - length) / 2, first), last - length);
    this.to = this.from + length;
    const room = last - first - length;
    this.slider.disabled = room < 1e-6;
    this.slider.value = this.slider.disabled ? 0.5 : (this.from - first) / room;
    const text = (time) => (this.content.showsClock ? clockText(time) : `${time.toFixed(1)} s`);
    this.output.value = `${text(this.from)} to ${text(this.to)}`;
    this.draw();
  }

  zoom(factor, centre = (this.from + this.to) / 2) {
    this.show(centre - factor * (centre - this.from), centre + factor * (this.to - centre));
  }

  shift(share) {
    const seconds = share * (this.to - this.from);
    this.show(this.from + seconds, this.to + seconds);
  }

  listenToButtons(element) {
    const actions = {
      in: () => this.zoom(1 / 3),
      out: () => this.zoom(3),
      earlier: () => this.shift(-0.5),
      later: () => this.shift(0.5),
      all: () => this.show(...this.content.span),
    };
    for (const button of element.querySelectorAll("button")) button.addEventListener("click", actions[button.name]);
    this.slider.addEventListener("input", () => {
      const [first, last] = this.content.span;
      const length = this.to - this.from;
      const from = first + this.slider.value * (last - first - length);
      this.show(from, from + length);
    });
  }

  listenToPointer() {
    const { canvas } = this;
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      this.selection = [this.timeAt(event), this.timeAt(event)];
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!this.selection) return;
      this.selection[1] = this.timeAt(event);
      this.draw();
    });
    canvas.addEventListener("pointerup", () => {
      if (!this.selection) return;
      const [from, to] = this.selection.sort((one, other) => one - other);
      this.selection = null;
      if (this.x(to) - this.x(from) > 4) this.show(from, to);
      else this.draw();
    });
    canvas.addEventListener("pointercancel", () => {
      this.selection = null;
      this.draw();
    });
    canvas.addEventListener("dblclick", (event) => this.zoom(1 / 3, this.timeAt(event)));
  }

  x(time) {
    return LEFT_PX + ((time - this.from) / (this.to - this.from)) * this.width;
  }

  timeAt(event) {
    const share = Math.min(Math.max((event.offsetX - LEFT_PX) / this.width, 0), 1);
    return this.from + share * (this.to - this.from);
  }

  // Drawing

  draw() {
    this.width = this.canvas.clientWidth - LEFT_PX - RIGHT_PX;
    if (this.width <= 0) return;
    const scale = Math.max(devicePixelRatio, 2); // sharp on paper too
    this.canvas.width = this.canvas.clientWidth * scale;
    this.canvas.height = this.height * scale;
    this.pen.scale(scale, scale);
    this.pen.font = FONT;
    this.pen.textBaseline = "middle";
    const timeTicks = this.timeTicks();
    this.lanes.forEach((lane, index) => this.drawLane(lane, index * (TITLE_PX + LANE_PX) + TITLE_PX, timeTicks));
    this.drawTimeAxis(timeTicks);
    if (this.selection) this.shade(this.selection, 0, this.height - AXIS_PX, "#1f6fb433");
  }

  timeTicks() {
    const least = ((this.to - this.from) * 70) / this.width;
    const step = this.content.showsClock ? CLOCK_STEPS_S.find((each) => each >= least) : null;
    return ticks(this.from, this.to, step ?? roundStep(least));
  }

  drawTimeAxis(timeTicks) {
    const { showsClock } = this.content;
    const top = this.height - AXIS_PX;
    for (const time of timeTicks) {
      const label = showsClock ? clockText(time) : numberText(time);
      const lastCentre = LEFT_PX + this.width + RIGHT_PX - this.pen.measureText(label).width / 2;
      this.text(label, Math.min(this.x(time), lastCentre), top + 12, "center");
    }
    this.text(showsClock ? "Time (h:mm:ss)" : "Time (s)", LEFT_PX + this.width / 2, top + 30, "center");
  }

  drawLane(lane, top, timeTicks) {
    const { pen } = this;
    const signal = cut(lane.signal, this.from, this.to);
    const reference = lane.reference && cut(lane.reference, this.from, this.to);
    const range = limits(lane.isRate && reference ? [signal, reference] : [signal], lane.margin);
    const scaleOf = ([low, high]) => (value) => top + (LANE_PX * (high - value)) / (high - low);

    this.text(lane.title, 0, top - 10, "left");
    if (lane.referenceName) this.text(`— ${lane.referenceName}`, LEFT_PX + this.width, top - 10, "right");
    for (const value of range ? ticks(...range, roundStep((range[1] - range[0]) / 5)) : []) {
      this.text(numberText(value), LEFT_PX - 5, scaleOf(range)(value), "right");
    }
    pen.strokeStyle = "#aab2bd";
    pen.strokeRect(LEFT_PX, top, this.width, LANE_PX);

    pen.save();
    pen.beginPath();
    pen.rect(LEFT_PX, top, this.width, LANE_PX);
    pen.clip();
    this.verticalLines(timeTicks, top, "#eceff3");
    for (const pause of this.content.pauses) this.shade(pause, top, LANE_PX, "#8e5bb52b");
    this.drawMarkers(top, lane === this.lanes[0]);
    this.verticalLines(this.sparse(lane.referenceMarks), top, this.content.referenceColour, [2, 2]);
    const referenceRange = reference && (lane.isRate ? range : limits([reference]));
    // Zoomed far out, a reference's waveform would be a solid band behind the radar's.
    if (referenceRange && (lane.isRate || this.to - this.from < this.width)) {
      this.line(reference, scaleOf(referenceRange), `${this.content.referenceColour}b0`, 0.8);
    }
    const absence = lane.isRate ? "No rate" : "No waveform";
    if (!range) this.text(absence, LEFT_PX + this.width / 2, top + LANE_PX / 2, "center");
    else if (lane.isRate) this.dots(signal, scaleOf(range), lane.colour);
    else this.drawWave(lane, signal, scaleOf(range));
    pen.restore();
  }

  drawWave(lane, signal, y) {
    const { pen } = this;
    this.line(signal, y, lane.colour, 1.2);
    const sure = between(lane.marks, this.from, this.to);
    const uncertain = between(lane.uncertainMarks, this.from, this.to);
    if ((sure.length + uncertain.length) * MARK_SPACING_PX > this.width) return;
    pen.strokeStyle = INK;
    for (const [times, fill] of [[sure, INK], [uncertain, "white"]]) {
      pen.fillStyle = fill;
      for (const time of times) {
        pen.beginPath();
        pen.arc(this.x(time), y(valueAt(signal, time)), 2.2, 0, 2 * Math.PI);
        pen.fill();
        pen.stroke();
      }
    }
  }

  drawMarkers(top, withLabels) {
    const shown = this.content.markers.filter(([time]) => time >= this.from && time <= this.to);
    this.verticalLines(shown.map(([time]) => time), top, "#009e73");
    let freeFrom = 0;
    for (const [time, label] of withLabels ? shown : []) {
      if (this.x(time) < freeFrom) continue;
      this.text(label, this.x(time) + 3, top + 9, "left");
      freeFrom = this.x(time) + this.pen.measureText(label).width + 6;
    }
  }

  sparse(times) {
    const shown = between(times, this.from, this.to);
    return shown.length * MARK_SPACING_PX > this.width ? [] : shown;
  }

  // Where many samples share a pixel, only their lowest and highest are drawn.
  line({ times, values }, y, colour, lineWidth) {
    const { pen } = this;
    const group = Math.max(1, Math.floor(times.length / this.width / 2));
    let isDown = false;
    pen.beginPath();
    for (let first = 0; first < times.length; first += group) {
      const extremes = limits([{ values: values.subarray(first, first + group) }], 0);
      if (extremes) {
        if (!isDown) pen.moveTo(this.x(times[first]), y(extremes[0]));
        for (const value of extremes) pen.lineTo(this.x(times[first]), y(value));
      }
      isDown = Boolean(extremes);
    }
    pen.strokeStyle = colour;
    pen.lineWidth = lineWidth;
    pen.lineJoin = "round";
    pen.stroke();
    pen.lineWidth = 1;
  }

  dots({ times, values }, y, colour) {
    const size = times.length > this.width ? 1.2 : 3;
    this.pen.fillStyle = colour;
    times.forEach((time, index) => this.pen.fillRect(this.x(time) - size / 2, y(values[index]) - size / 2, size, size));
  }

  verticalLines(times, top, colour, dashes = []) {
    const { pen } = this;
    pen.beginPath();
    for (const time of times) {
      pen.moveTo(this.x(time), top);
      pen.lineTo(this.x(time), top + LANE_PX);
    }
    pen.strokeStyle = colour;
    pen.setLineDash(dashes);
    pen.stroke();
    pen.setLineDash([]);
  }

  shade([from, to], top, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.x(from), top, this.x(to) - this.x(from), height);
  }

  text(words, x, y, align) {
    this.pen.fillStyle = INK;
    this.pen.textAlign = align;
    this.pen.fillText(words, x, y);
  }
}

for (const element of document.querySelectorAll(".viewer")) {
  unpack(element.dataset.lanes).then((content) => {
    element.classList.add("ready");
    new Viewer(element, content);
  });
}

// A browser prints nothing of what is folded away.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  for (const details of folded) details.open = true;
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)), { once: true });
});
