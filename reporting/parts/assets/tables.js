// Copies and saves tables, and unfolds them for print. parts/page.py has made their text safe.

function delimited(rows, separator) {
  // Where the decimal mark is a comma, a spreadsheet splits at semicolons.
  const cell = (value) => (/[",;\t\r\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value);
  return rows.map((row) => `${row.map((value) => cell(String(value ?? ""))).join(separator)}\r\n`).join("");
}

function csvFile(rows) {
  const text = delimited(rows, ",");
  const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // without it, Excel does not take the text for UTF-8
  return new Blob([mark, text], { type: "text/csv" });
}

// A page that is served over plain HTTP has no navigator.clipboard.
async function copyText(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    const put = (event) => (event.clipboardData.setData("text/plain", text), event.preventDefault());
    document.addEventListener("copy", put);
    const done = document.execCommand("copy");
    document.removeEventListener("copy", put);
    return done;
  }
}

function listenToTables(tables, fileName) {
  document.querySelectorAll(".table").forEach((node, k) => {
    const { title, rows } = tables[k], [copy, csv] = node.querySelectorAll("button");
    csv.onclick = () => download(csvFile(rows), fileName(title.toLowerCase(), "csv"));
    copy.onclick = async () => {
      copy.textContent = (await copyText(delimited(rows, "\t"))) ? "Copied" : "Refused";
      setTimeout(() => (copy.textContent = "Copy"), 2000);
    };
  });
  const unfolded = [];
  addEventListener("beforeprint", () => {
    unfolded.push(...document.querySelectorAll("details:not([open])"));
    for (const details of unfolded) details.open = true;
  });
  addEventListener("afterprint", () => unfolded.splice(0).forEach((details) => (details.open = false)));
}
