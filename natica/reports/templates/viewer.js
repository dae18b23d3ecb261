// The page's one viewer. It keeps its cursor and threshold while the subject or the map changes.
const brains = JSON.parse(document.getElementById("brains").textContent);
const viewer = document.getElementById("viewer");
const control = Object.fromEntries([...viewer.querySelectorAll("[name]")].map((one) => [one.name, one]));
const owners = new Map(); // by "Group" or a subject: its maps, by key
const families = []; // each has the maps of one network, by owner: [key, sign]
const views = new Map();
const thresholds = {}; // those that the user set, by unit
let shown = {};
let cursor;
let turn = 0;

// Takes in the maps that lie within `parent`.
function register(parent) {
  for (const script of parent.querySelectorAll("script.maps")) {
    const data = (script.parentElement.maps = JSON.parse(script.textContent));
    const owner = script.closest("[data-owner]").dataset.owner;
    if (!owners.has(owner)) owners.set(owner, new Map());
    for (const layer of data.layers) owners.get(owner).set(layer.key, { data, layer });
  }
  for (const card of parent.querySelectorAll("#findings .card")) {
    const members = Object.entries(JSON.parse(card.dataset.members)).map(([label, own]) => [`sub-${label}`, own]);
    if (members.length) families.push(new Map([["Group", [card.dataset.map, 1]], ...members]));
  }
}

// Another owner's map of the network on show: by the card's members, else by the same name.
function counterpart(owner) {
  const family = families.find((one) => one.get(shown.owner)?.[0] === shown.key);
  if (family?.has(owner)) return [...family.get(owner), ""];
  const comparable = !(shown.key.startsWith("ica") && document.body.dataset.own === "true");
  if (!family && comparable && owners.get(owner).has(shown.key)) return [shown.key, 1, ""];
  return [owners.get(owner).keys().next().value, 1, `${owner} has no map that matches; this is another. `];
}

function viewOf(key) {
  if (!views.has(key)) {
    const row = add(viewer.querySelector(".planes"), "div");
    const made = (brains[key].panels ? panels : sections)(brains[key], row, (change) => {
      change(cursor);
      draw();
    });
    views.set(key, { row, made });
  }
  for (const [own, { row }] of views) row.hidden = own !== key;
  return views.get(key).made;
}

function draw() {
  const { layer, values, paintMap, sign, remark } = shown;
  if (!values) return;
  const mixed = control.mixture.checked && !control.mixture.disabled;
  const limit = Math.abs(control.threshold.value);
  const limits = mixed ? layer.mixture : [-limit, limit];
  const paint = (level) => colour(sign * level * layer.step, Math.abs(limits[+(level > 0)] ?? Infinity), layer.top);
  const [place, level] = paintMap(values, layer.coarser, cursor, paint);
  const digits = layer.step < 0.05 ? 2 : 1;
  const reading = level === undefined ? "no region" : `${layer.unit} = ${(sign * level * layer.step + 0).toFixed(digits)}`;
  const notes = [
    mixed && `Coloured beyond ${limits.filter(Boolean).map((one) => one.toFixed(2)).join(" and ")}.`,
    layer.coarser > 1 && `To keep the page small, this map has one voxel in ${layer.coarser} along each axis.`,
    sign < 0 && "Its sign is turned to match the group's.",
  ];
  viewer.querySelector("output").textContent = `${remark}${place}: ${reading}. ${notes.filter(Boolean).join(" ")}`;
  control.threshold.disabled = mixed;
}

// With a `peak`, the cursor goes there, and the threshold is the map's own unless the user set one.
async function showMap(owner, key, { sign = 1, remark = "", peak } = {}) {
  const [{ data, layer }, own] = [owners.get(owner).get(key), ++turn];
  const [values, paintMap] = await Promise.all([layer.values && unpack(layer.values, Int8Array), viewOf(data.brain)]);
  if (own !== turn) return;
  const options = (pairs) => pairs.map(([value, text]) => new Option(text, value));
  const names = [...owners.keys()].sort((a, b) => (b === "Group") - (a === "Group") || a.localeCompare(b));
  control.owner.replaceChildren(...options(names.map((name) => [name, name])));
  control.map.replaceChildren(...options([...owners.get(owner)].map(([value, one]) => [value, titleOf(one.layer)])));
  [control.owner.value, control.map.value] = [owner, key];
  showDetails(viewer.querySelector(".details"), data, layer);
  viewer.querySelector(".planes").hidden = !values;
  const before = shown;
  shown = { ...before, owner, key, values: undefined };
  if (!values) {
    viewer.querySelector("output").textContent = "To stay small, the page lacks this map. Its file is in the output folder.";
    return;
  }
  const shape = String(brains[data.brain].shape);
  if (peak || !cursor || shape !== before.shape) cursor = [...(Array.isArray(peak) ? peak : layer.peak)];
  else if (before.paintMap !== paintMap && brains[data.brain].panels) cursor = [cursor[0]];
  if (peak || layer.unit !== before.layer?.unit) {
    const kept = thresholds[layer.unit];
    control.threshold.value = kept < layer.top / 1.5 ? kept : layer.threshold;
  }
  control.threshold.step = layer.unit === "r" ? 0.01 : 0.1;
  control.mixture.disabled = control.mixture.parentElement.hidden = !layer.mixture?.some(Boolean);
  shown = { owner, key, layer, values, paintMap, sign, remark, shape };
  draw();
}

const titleOf = ({ key, name }) => name + (key.match(/^[a-z]+0*(\d+)\//)?.[1].replace(/^/, ", order ") ?? "");

async function openViewer(owner, key, peak, subject) {
  if (!viewer.open) viewer.showModal();
  const isSame = shown.owner === owner && shown.key === key && !peak;
  await showMap(owner, key, { peak: !isSame && (peak ?? true) });
  if (owners.has(subject)) await showOwner(subject);
}

function showOwner(owner) {
  const [key, sign, remark] = counterpart(owner);
  return showMap(owner, key, { sign, remark });
}

control.owner.onchange = () => showOwner(control.owner.value);
control.map.onchange = () => showMap(shown.owner, control.map.value);
control.mixture.onchange = draw;
control.threshold.oninput = () => {
  if (shown.layer) thresholds[shown.layer.unit] = Math.abs(control.threshold.value);
  draw();
};
control.peak.onclick = () => {
  if (shown.values) cursor = [...shown.layer.peak];
  draw();
};
viewer.querySelector(".close").onclick = () => viewer.close();
