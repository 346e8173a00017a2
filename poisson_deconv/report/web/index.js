// Sorting and filtering the reports of a batch. They come in the order of their verdicts.

const gallery = byId("gallery");
const items = [...(gallery?.children ?? [])];
const ORDERS = {
  worst: () => 0,
  best: (one, other) => items.indexOf(other) - items.indexOf(one),
  misfit: (one, other) => other.dataset.misfit - one.dataset.misfit,
  name: (one, other) => one.dataset.name.localeCompare(other.dataset.name, "en", { numeric: true }),
};

byId("choices")?.addEventListener("input", () => {
  const wanted = new FormData(byId("choices")).getAll("verdict");
  for (const item of items) item.hidden = !wanted.includes(item.dataset.verdict);
  gallery.replaceChildren(...items.toSorted(ORDERS[byId("order").value]));
});
