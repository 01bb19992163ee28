// The c* fronts: one outline, which grows from each introduction.
"use strict";

const RIM = run.fronts.outline.map((_, n, all) => [Math.sin, Math.cos].map((part) => part((2 * Math.PI * n) / all.length)));
const FASTEST = Math.max(0, ...run.fronts.outline.map((advance) => Math.hypot(...advance)));

// The corners, in cells, of each front that has left its start and may be seen in a view.
function frontsAt(year, { toPixel, scale, width, height }) {
  const { starts, outline, joint } = run.fronts;
  // A front that is narrower than a patch's ring would only hide the plants.
  const least = run.patches.length > 1 ? RING : 0;
  const seen = ([x, y, radius, since]) => {
    const [[left, top], reach] = [toPixel(x, y), (radius + (year - since) * FASTEST) * scale];
    return year > since && reach > least && left > -reach && top > -reach && left < width + reach && top < height + reach;
  };
  const corners = ([x, y, radius, since]) =>
    outline.map(([east, north], n) => [
      x + radius * RIM[n][0] + (year - since) * east,
      y + radius * RIM[n][1] + (year - since) * north,
    ]);
  return [...starts.filter(seen).map(corners), ...(joint[year] ?? [])];
}

// Sides that are out of view are left out, since a close zoom would give them millions of dashes.
function traceFront(context, { width, height }, corners) {
  let joined = false;
  corners.forEach(([x, y], n) => {
    const [fromX, fromY] = corners.at(n - 1);
    const seen = Math.max(x, fromX) > 0 && Math.min(x, fromX) < width && Math.max(y, fromY) > 0 && Math.min(y, fromY) < height;
    if (seen && !joined) context.moveTo(fromX, fromY);
    if (seen) context.lineTo(x, y);
    joined = seen;
  });
}

function drawFronts(context, view, year) {
  const fronts = frontsAt(year, view).map((corners) => corners.map((corner) => view.toPixel(...corner)));
  if (!fronts.length) return;
  context.beginPath();
  for (const corners of fronts) traceFront(context, view, corners);
  context.lineJoin = "round";
  context.strokeStyle = "#0e111799";
  context.lineWidth = 3;
  context.stroke();
  context.setLineDash([6, 5]);
  context.strokeStyle = run.colours.front;
  context.lineWidth = 1.4;
  context.stroke();
  context.setLineDash([]);
  const northEast = ([x, y]) => x - y;
  const byNorthEast = fronts[0].sort((a, b) => northEast(a) - northEast(b));
  const [x, y] = byNorthEast.at(-1);
  if (northEast([x, y]) - northEast(byNorthEast[0]) > 70) drawTag(context, "c*", x + 4, y - 22, 22);
}
