// The keys of the review queue. They act only while an item has the focus, and every screen also
// works without this script.
addEventListener("keydown", (event) => {
  const card = event.target.closest(".suspect");
  if (!card || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "Escape") return card.focus();
  if (event.target.name === "reason") return;
  const cards = [...document.querySelectorAll(".suspect")];
  const step = { j: 1, k: -1 }[event.key];
  const control = [...card.querySelectorAll("[data-key]")].find((c) => c.dataset.key === event.key);
  if (step) cards[cards.indexOf(card) + step]?.focus();
  else if (control) control.click();
  else return;
  control?.form?.elements.reason.focus();
  event.preventDefault();
});
