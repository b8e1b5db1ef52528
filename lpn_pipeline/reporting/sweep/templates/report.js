const all = (selector) => [...document.querySelectorAll(selector)];

// Numbers come before text, and blanks last whichever way the column runs.
function compare(a, b, direction) {
  if (a === "" || b === "") return (a === "") - (b === "");
  const [x, y] = [Number(a), Number(b)];
  if (isNaN(x) && isNaN(y)) return direction * a.localeCompare(b, "en", { numeric: true });
  return direction * (isNaN(x) - isNaN(y) || x - y);
}

for (const heading of all("th")) {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of all("th")) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const value = (row) => row.cells[heading.cellIndex].dataset.value;
    const rows = all("tbody tr").sort((a, b) => compare(value(a), value(b), direction));
    document.querySelector("tbody").append(...rows);
  });
}

function showTraces(prefix) {
  for (const curve of all("#traces [id^=trace-]")) {
    curve.classList.toggle("faded", !curve.id.startsWith(prefix));
  }
}

for (const name of all(".legend [data-job]")) {
  name.addEventListener("pointerenter", () => showTraces(`trace-${name.dataset.job}-`));
  name.addEventListener("pointerleave", () => showTraces("trace-"));
}

for (const frame of all(".frame")) {
  const gallery = frame.closest(".gallery");
  frame.addEventListener("pointermove", (event) => {
    const box = frame.getBoundingClientRect();
    const x = (100 * (event.clientX - box.left)) / box.width;
    const y = (100 * (event.clientY - box.top)) / box.height;
    gallery.style.setProperty("--focus", `${x}% ${y}%`);
    gallery.classList.add("magnified");
  });
  frame.addEventListener("pointerleave", () => gallery.classList.remove("magnified"));
}
