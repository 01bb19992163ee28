// The c* fronts: one outline, which grows from each introduction.
"use strict";

// The corners, in cells, of each front that has left its start.
function frontsAt(year) {
  const { starts, outline, joint } = run.fronts;
  if (joint) return joint[year];
  return starts
    .filter(([, , since]) => year > since && outline.length)
    .map(([x, y, since]) =>
      outline.map(([east, north]) => [x + 0.5 + (year - since) * east, y + 0.5 + (year - since) * north]),
    );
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
  const fronts = frontsAt(year).map((corners) => corners.map((corner) => view.toPixel(...corner)));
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
