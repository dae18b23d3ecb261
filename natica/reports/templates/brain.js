"use strict";
// A map on its anatomy: three sections, or fixed panels. Arrays are deflated bytes, x fastest.
async function unpack(text, Type) {
  const bytes = Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function colour(value, threshold, top) {
  if (!value || Math.abs(value) < threshold) return [0, 0, 0, 0];
  const strength = Math.min((Math.abs(value) - threshold) / Math.max(top - threshold, 1e-6), 1);
  const [high, middle, low] = [215 + 40 * strength, 30 + 210 * strength, 20 + 40 * strength];
  return value > 0 ? [high, middle, low, 255] : [low, middle + 14, high, 255];
}

const offset = (shape, [x, y, z]) => x + shape[0] * (y + shape[1] * z);
const sides = (axis) => [0, 1, 2].filter((other) => other !== axis);
const within = (index, length) => Math.min(Math.max(Math.floor(index), 0), length - 1);
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

// `moved` gets the pointer's place as shares of the canvas, and `stepped` an arrow key's direction.
function addCanvas(row, width, height, ariaLabel, moved, stepped) {
  const canvas = add(row, "canvas", { width, height, ariaLabel, role: "application", tabIndex: 0 });
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    if (event.buttons) moved(event.offsetX / canvas.clientWidth, event.offsetY / canvas.clientHeight);
  };
  canvas.onkeydown = (event) => {
    if (!ARROWS[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    stepped(...ARROWS[event.key]);
  };
  return canvas;
}

function section(shape, axis, index, paintAt) {
  const [across, up] = sides(axis);
  const image = new ImageData(shape[across], shape[up]);
  const place = [index, index, index];
  for (place[up] = 0; place[up] < shape[up]; place[up]++) {
    for (place[across] = 0; place[across] < shape[across]; place[across]++) {
      image.data.set(paintAt(place), 4 * (place[across] + shape[across] * (shape[up] - 1 - place[up])));
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// A view adds its canvases to `row`, and calls `move` with a function that changes the cursor.
// It returns what draws a map, which in turn returns the cursor's place and level.
async function sections(brain, row, move) {
  const [anatomy, places] = await Promise.all([unpack(brain.anatomy, Uint8Array), unpack(brain.places, Uint16Array)]);
  const regions = brain.regions && (await unpack(brain.regions, Uint16Array));
  const scale = 320 / Math.max(...brain.extent);
  const canvases = brain.planes.map((axis) => {
    const [a, b] = sides(axis);
    const put = (to) => move((cursor) => [a, b].forEach((side, i) => (cursor[side] = within(to(cursor)[i], brain.shape[side]))));
    const [width, height] = [a, b].map((side) => Math.max(brain.extent[side] * scale, 8));
    return addCanvas(row, width, height, `${["sagittal", "coronal", "axial"][axis]} section`,
      (x, y) => put(() => [x * brain.shape[a], (1 - y) * brain.shape[b]]),
      (x, y) => put((cursor) => [cursor[a] + x, cursor[b] + y]));
  });
  return (values, coarser, cursor, paint) => {
    const stored = brain.shape.map((n) => Math.ceil(n / coarser));
    const column = (place) => (regions ? regions[offset(brain.shape, place)] - 1 : offset(brain.shape, place));
    const level = (place) => values[regions ? column(place) : offset(stored, place.map((i) => Math.floor(i / coarser)))];
    brain.planes.forEach((axis, number) => {
      const { width, height } = canvases[number];
      const pen = canvases[number].getContext("2d");
      const finer = Math.floor(((cursor[axis] + 0.5) * brain.anatomyShape[axis]) / brain.shape[axis]);
      const grey = (place) => Array(3).fill(anatomy[offset(brain.anatomyShape, place)]).concat(255);
      pen.imageSmoothingEnabled = true;
      pen.drawImage(section(brain.anatomyShape, axis, finer, grey), 0, 0, width, height);
      pen.imageSmoothingEnabled = false;
      pen.drawImage(section(brain.shape, axis, cursor[axis], (place) => paint(level(place))), 0, 0, width, height);
      const [x, y] = sides(axis).map((side) => (cursor[side] + 0.5) / brain.shape[side]);
      pen.fillStyle = "#4cd97b99";
      pen.fillRect(x * width, 0, 1, height);
      pen.fillRect(0, (1 - y) * height, width, 1);
      pen.fillStyle = "#eee";
      pen.font = "13px sans-serif";
      pen.fillText(axis ? "L" : "P", 3, 13);
    });
    const mm = brain.affine.map((r) => Math.round(r[0] * cursor[0] + r[1] * cursor[1] + r[2] * cursor[2] + r[3]));
    const name = brain.names[places[column(cursor)]];
    return [`${name ? `${name}, at` : "At"} ${mm.join(", ")} mm`, level(cursor)];
  };
}

async function panels(brain, row, move) {
  const places = await unpack(brain.places, Uint16Array);
  const drawn = await Promise.all(brain.panels.map(async ({ title, size: [width, height], ...packed }) => {
    const panel = { width, height };
    const put = (x, y) => move((cursor) => {
      const at = [within(x, width), within(y, height)];
      const column = panel.columns[at[0] + width * at[1]];
      if (column) [cursor[0], cursor[1]] = [column - 1, { panel, at }];
    });
    // An arrow key goes on to the next column in its direction.
    const step = (dx, dy) => move((cursor) => {
      let [x, y] = spot(panel, cursor) ?? spot(panel, [panel.columns.find(Boolean) - 1]);
      for (; x >= 0 && x < width && y >= 0 && y < height; x += dx, y -= dy) {
        const column = panel.columns[x + width * y];
        if (column && column - 1 !== cursor[0]) return ([cursor[0], cursor[1]] = [column - 1, { panel, at: [x, y] }]);
      }
    });
    panel.canvas = addCanvas(row, width, height, title, (x, y) => put(x * width, y * height), step);
    [panel.columns, panel.grey] = await Promise.all([unpack(packed.columns, Int32Array), unpack(packed.grey, Uint8Array)]);
    return Object.assign(panel, { title });
  }));

  // Where the cursor's column shows in a panel: where it was picked, or in the middle of its pixels.
  function spot(panel, [column, picked]) {
    if (picked?.panel === panel) return picked.at;
    const pixels = [];
    panel.columns.forEach((own, pixel) => own === column + 1 && pixels.push(pixel));
    const row = Math.floor(pixels[pixels.length >> 1] / panel.width);
    const inRow = pixels.filter((pixel) => Math.floor(pixel / panel.width) === row);
    return pixels.length ? [inRow[inRow.length >> 1] % panel.width, row] : undefined;
  }

  return (values, _, cursor, paint) => {
    for (const panel of drawn) {
      const { canvas, columns, grey } = panel;
      const [image, pen, at] = [new ImageData(canvas.width, canvas.height), canvas.getContext("2d"), spot(panel, cursor)];
      columns.forEach((column, pixel) => {
        const painted = paint(column && values[column - 1]);
        image.data.set(painted[3] ? painted : [grey[pixel], grey[pixel], grey[pixel], 255], 4 * pixel);
      });
      pen.putImageData(image, 0, 0);
      pen.strokeStyle = "#4cd97b";
      pen.lineWidth = 2;
      if (at) pen.strokeRect(at[0] - 4, at[1] - 4, 8, 8);
    }
    return [brain.names[places[cursor[0]]] || `Column ${cursor[0] + 1}`, values[cursor[0]]];
  };
}
