// What ties the page together: its buttons, a large study's subjects, and printing.
function start(parent) {
  register(parent);
  followStimulus(parent);
  parent.querySelectorAll(".browser").forEach(browse);
}

start(document);

// In a large study each subject's section is deflated. All are needed for the viewer and for print.
const unpacked = (async () => {
  for (const packed of document.querySelectorAll("[data-packed]")) {
    packed.innerHTML = new TextDecoder().decode(await unpack(packed.dataset.packed, Uint8Array));
    delete packed.dataset.packed;
    start(packed);
  }
})();

document.querySelector("main").addEventListener("click", async ({ target }) => {
  const moment = target.closest(".moments button")?.dataset;
  if (moment) return goTo(stretchKey(moment.run, moment.stimulus), Number(moment.peak));
  const source = target.closest(".view, .card .map img, [data-subject], tr[data-map], button[data-map]")?.closest("[data-map]");
  if (!source || !getSelection().isCollapsed && !target.closest("button")) return;
  await unpacked;
  const peak = source.dataset.peak && JSON.parse(source.dataset.peak);
  openViewer(source.closest("[data-owner]").dataset.owner, source.dataset.map, peak, target.dataset.subject);
});

document.getElementById("open-stimulus")?.addEventListener("click", () => {
  player.hidden = false;
  fileInput.focus();
});

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach((one) => (one.open = true));
});
addEventListener("afterprint", () => folded.forEach((one) => (one.open = false)));
