// Gives all tables one look, and marks those whose sentences have no room side by side on a phone.
const WORDY_LETTERS = 32;

// A kp.plot.Table comes with its headings as a first row.
function adopt(table) {
  table.createTHead().append(table.rows[0]);
  table.classList.add("table");
}

function markSentences(table) {
  const headings = [...table.tHead.rows[0].cells];
  for (const cell of table.querySelectorAll("td")) {
    const [text, heading] = [cell.textContent.trim(), headings[cell.cellIndex].textContent.trim()];
    cell.classList.toggle("blank", !text);
    cell.classList.toggle("wordy", text.length > WORDY_LETTERS);
    if (heading && cell.cellIndex) {
      cell.dataset.heading = heading.endsWith("?") ? heading : `${heading}:`;
    }
  }
  // Numbers are there to be compared, so a table that is wordy only in its first column stays one.
  const hasFormulas = table.tHead.querySelector(".math");
  table.classList.toggle("stacked", !hasFormulas && !!table.querySelector("td + .wordy"));
}

// A phone shows no scroll bar, so a table that is wider than the page says so.
function markScrolling(table) {
  const frame = table.closest(".pst-scrollable-table-container, .output.text_html") ?? table;
  const hint = Object.assign(document.createElement("p"), { className: "scroll-hint", hidden: true });
  hint.textContent = "This table scrolls sideways →";
  frame.before(hint);
  new ResizeObserver(() => hint.hidden = frame.scrollWidth <= frame.clientWidth + 1).observe(frame);
}

addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".cell_output table:not(:has(thead))").forEach(adopt);
  document.querySelectorAll(".bd-article .table:has(thead)").forEach(markSentences);
  document.querySelectorAll(".bd-article .table:has(thead)").forEach(markScrolling);
});
