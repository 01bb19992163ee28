// The run's data, and the reading of what packing.py wrote.
"use strict";

const run = JSON.parse(byId("run").textContent);
const [gridWidth, gridHeight] = run.grid;
const lastIndex = run.years.length - 1;
// Places are in cells from the south-west corner. This is the middle of the centre cell.
const origin = run.grid.map((side) => Math.floor(side / 2) + 0.5);

const sumOf = (row, stages) =>
  stages.some((n) => row[n] === null) ? null : stages.reduce((sum, n) => sum + row[n], 0);

async function unpack(text, count) {
  const letters = atob(text);
  const packed = new Uint8Array(letters.length);
  for (let n = 0; n < letters.length; n++) packed[n] = letters.charCodeAt(n);
  const inflater = new DecompressionStream("deflate");
  const writer = inflater.writable.getWriter();
  writer.write(packed);
  writer.close();
  const planes = new Uint8Array(await new Response(inflater.readable).arrayBuffer());
  const bits = new Uint32Array(count);
  for (let start = 0, shift = 24; start < planes.length; start += count, shift -= 8) {
    for (let n = 0; n < count; n++) bits[n] |= planes[start + n] << shift;
  }
  return new Float32Array(bits.buffer);
}

// A frame with `values`, the sum of some of its layers.
async function readFrame(frame, layers = [0]) {
  if (!frame) return null;
  const count = frame.width * frame.height;
  const [values, ...others] = await Promise.all(layers.map((n) => unpack(frame.layers[n], count)));
  for (const other of others) for (let n = 0; n < count; n++) values[n] += other[n];
  return { ...frame, values };
}

// A table's rows as objects.
async function readTable(table, names) {
  if (!table) return [];
  const values = await unpack(table.columns, table.rows * names.length);
  return Array.from({ length: table.rows }, (_, row) =>
    Object.fromEntries(names.map((name, column) => [name, values[column * table.rows + row]])),
  );
}

// The value of the square that holds the cell (x, y).
function valueAt(frame, x, y) {
  const column = Math.floor(x / frame.block) - frame.x;
  const row = Math.floor(y / frame.block) - frame.y;
  const inside = column >= 0 && column < frame.width && row >= 0 && row < frame.height;
  return inside ? frame.values[row * frame.width + column] : 0;
}

// Squares at the north and east edges may be cut short.
const cellsAlong = (square, block, side) => Math.min(block, side - square * block);
