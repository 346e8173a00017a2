// The values under the pointer.

/** Pairs of a name and a text. Pixels are counted from 1, as FITS counts them. */
function factsAt(x, y, scene, { view, planes, indices }, sky) {
  const pixel = (cell) => [x, y].map((place) => Math.floor(place / cell) + 1).join(", ");
  const code = (layer) => layer && codeAt(layer, x - view.box[0], y - view.box[1]);
  // Where a star is drawn round, the value is still that of the FITS file.
  const exact = (layers, name) => (name === "result" && code(layers.unrounded) ? layers.unrounded : layers[name]);
  const facts = [["x, y", pixel(1)]];
  if (scene.upsample > 1) facts.push(["in the data", pixel(scene.upsample)]);
  if (sky) facts.push([sky.label, sky.text(x, y)]);
  if (planes.length > 1) facts.push(["in", indices.map((index) => scene.planeNames[index]).join(" / ")]);
  for (const name of ["data", "result", "residual", "error"].filter((name) => scene.layers.includes(name))) {
    const values = planes.map((layers) => exact(layers, name)).map((layer) => spell(layer, code(layer)));
    facts.push([name === "data" ? scene.dataName : name, values.join(" / ")]);
  }
  const bits = planes.reduce((all, { mask }) => all | code(mask), 0);
  if (bits) facts.push(["masked", scene.reasons.filter(([bit]) => bits & bit).map(([, text]) => text).join("; ")]);
  return facts;
}

function showReadout(facts, isSpoken) {
  byId("readout").ariaLive = isSpoken ? "polite" : "off";
  byId("readout").replaceChildren(...facts.map(([name, text]) => element("span", element("b", name), ` ${text} `)));
}
