"use strict";
// Asks the server for its state, shows the rates and runs the controls. plots.js draws the plots.
// Text from the server is only ever set as textContent, or drawn on a canvas.

const STALE_S = 2, POLL_MS = 120;
const NO_BREATH_S = 10;  // the usual least length of an apnoea; the terminal has the same
const STATES = { "no-breathing": "no breathing", nobody: "Nobody detected", "no-data": "too few frames" };
const headers = { Authorization: `Bearer ${location.hash.slice(1)}` };
let state = null, heardMs = -Infinity, refusal = "";
let chosenPerson = null;  // Each viewer has their own choice.
let isSwitchingRecord = false;

function element(tag, className, text, ...children) {
  const made = Object.assign(document.createElement(tag), { className, textContent: text });
  made.append(...children);
  return made;
}

// Rewriting an unchanged text would undo the user's selection, and make a screen reader repeat it.
function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

const isBreathHeld = (row) => row.since_breath_s >= NO_BREATH_S;  // false where it is unknown
const isOld = (row, vital) => vital === "breathing" && isBreathHeld(row) && row.breathing_bpm != null;

// What stands under a rate: how far to trust it, or why it is withheld.
function caption(row, vital) {
  const reason = row[`${vital}_reason`], confidence = row[`${vital}_confidence`], unit = UNITS[vital];
  if (reason) return element("div", "dim withheld", `no ${vital} rate: ${state.reason_texts[reason] ?? reason}`);
  if (row[`${vital}_bpm`] == null) return element("div", "dim", unit);
  if (isOld(row, vital)) return element("div", "dim", `${unit}\nold: from before the pause`);
  const basis = confidence == null ? "the firmware's own" : `confidence ${confidence.toFixed(2)}`;
  return element("div", "dim", `${unit}\n${basis}`);
}

function card(row) {
  const place = [row.range_m != null && `${row.range_m.toFixed(2)} m`, row.angle_deg != null && `${Math.round(row.angle_deg)}°`];
  const heading = [row.person && `Person ${row.person}`, STATES[row.state] ?? row.state].filter(Boolean).join(" · ");
  const title = element("h2", "", heading, element("div", "dim", place.filter(Boolean).join(" at ")));
  title.style.color = colourOf(row.person ?? 1);
  const made = element("div", "person", "", title);
  made.classList.toggle("shown", row.person != null && row.person === state.chest?.person);
  if (isBreathHeld(row)) made.append(element("div", "no-breath", `no breath for ${Math.floor(row.since_breath_s)} s`));
  for (const vital of ["breathing", "heart"]) {
    const text = row[`${vital}_bpm`]?.toFixed(vital === "heart" ? 0 : 1) ?? "–";
    made.append(element("div", vital, "", element("div", isOld(row, vital) ? "rate old" : "rate", text), caption(row, vital)));
  }
  return made;
}

// Returns why the values on the page are not current, or nothing.
function whyStale(isHeard) {
  if (!isHeard) return refusal || (state ? "rangevital does not answer" : "connecting");
  if (state.health.age_s > STALE_S) return state.health.problem || "no frames are coming";
  const behindS = state.health.frames / state.frame_rate_hz - state.time_s;
  if (state.has_phase && behindS > STALE_S + state.step_s) return `processing is ${behindS.toFixed(0)} s behind`;
  return "";
}

function currentRows() {
  const nowS = state.health.frames / state.frame_rate_hz;
  const rows = state.rows.filter((row) => nowS - row.end_s < 2 * STALE_S + 2 * state.step_s);
  if (rows.length) return rows.sort((a, b) => a.person - b.person);
  if (state.has_phase && nowS < state.window_s) return [{ state: `First rates in ${Math.ceil(state.window_s - nowS)} s` }];
  return [{ state: "No rates" }];
}

// The list is rebuilt only when it changes, as that closes it under the user's finger.
function showChoice(rows) {
  const present = rows.map((row) => row.person).filter(Boolean);
  const options = present.map((person) => new Option(`Person ${person}`, person));
  if (chosenPerson && !present.includes(chosenPerson)) options.push(new Option(`Person ${chosenPerson} (absent)`, chosenPerson));
  if (!options.length) options.push(new Option("Strongest motion", ""));
  if ($("person").textContent === options.map((option) => option.text).join("")) return;
  $("person").replaceChildren(...options);
  $("person").value = chosenPerson ?? options[0].value;
  $("person").disabled = options.length < 2;
}

function clockText(durationS) {
  return `${Math.floor(durationS / 60)}:${String(Math.floor(durationS % 60)).padStart(2, "0")}`;
}

function showRecordControls(isHeard) {
  const record = state?.record;
  setText("record", record ? `Stop · ${clockText(record.duration_s)}` : "Record");
  $("record").title = record?.name ?? "Save the radar's frames to a new file";
  $("record").classList.toggle("recording", Boolean(record));
  $("record").disabled = !isHeard || !state.has_phase || isSwitchingRecord;
  $("mark").disabled = !isHeard || !record;
  $("label").placeholder = record ? "Label of a marker" : "Record to set markers";
}

function showStatus() {
  const isHeard = performance.now() - heardMs < 1000 * STALE_S, stale = whyStale(isHeard);
  document.body.classList.toggle("stale", Boolean(stale));
  setText("status", stale || state.health.problem || (state.is_recording ? "live, recording" : "live"));
  $("status").classList.toggle("warning", Boolean(state?.health.problem));
  const rows = stale ? [{ state: "No fresh values" }] : currentRows();
  $("people").replaceChildren(...rows.map(card));
  showChoice(rows);
  showRecordControls(isHeard);
}

function showDetails() {
  const health = state.health, [timeS, label] = state.marks.at(-1) ?? [];
  const counts = ["frames", "lost", "frozen", "dropped", "unrecorded", "reconnections"].map((name) => `${health[name]} ${name}`);
  setText("device", state.device ?? "");
  setText("health", [`${health.frame_rate_hz.toFixed(1)} frames/s`, ...counts].join(" · "));
  setText("marks", label === undefined ? "" : `Marked at ${timeS.toFixed(1)} s: ${label}`);
  const notes = state.notes.filter((note) => note !== health.problem);  // The status shows that one.
  if ($("notes").textContent !== notes.join("")) $("notes").replaceChildren(...notes.map((note) => element("li", "", note)));
}

// Returns the server's state, or null if it does not answer or has none yet.
async function fetchState() {
  try {
    const address = chosenPerson ? `state?person=${chosenPerson}` : "state";
    const reply = await fetch(address, { headers, signal: AbortSignal.timeout(1000 * STALE_S) });
    refusal = reply.ok ? "" : await reply.text();
    return reply.ok ? await reply.json() : null;
  } catch {
    return null;  // The status says so once the last answer is old.
  }
}

async function poll() {
  const fresh = await fetchState();
  setTimeout(poll, POLL_MS);
  if (fresh?.health) {
    state = fresh;
    heardMs = performance.now();
    showDetails();
    drawPlots(state);
  }
  showStatus();
}

// Sends a command. If it fails, the reason stays on the page until the next one.
async function command(route, body) {
  const reply = await fetch(route, { method: "POST", headers, body }).catch(() => null);
  if (reply) setText("refusal", reply.ok ? "" : await reply.text());
  else setText("refusal", "rangevital does not answer, so nothing was done.");
}

$("person").addEventListener("change", () => { chosenPerson = Number($("person").value) || null; });
$("record").addEventListener("click", async (event) => {
  if (event.detail > 1) return;  // A double click must not stop what it has just started.
  isSwitchingRecord = true;
  showStatus();
  await command(state.is_recording ? "record/stop" : "record/start");
  isSwitchingRecord = false;
});
$("marker").addEventListener("submit", (event) => {
  event.preventDefault();
  command("mark", $("label").value);
});
setInterval(showStatus, 500);
poll();
