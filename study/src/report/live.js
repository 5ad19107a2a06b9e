/** Replaces the changing part of the page, and says so when the run does not answer. @returns {Promise<void>} */
async function refresh() {
  let answered = false;
  try {
    // Built from the origin, since a browser refuses to fetch a URL that has the token in it.
    const response = await fetch(new URL("part", location.origin + location.pathname), { cache: "no-store" });
    if (response.ok) {
      document.getElementById("part").innerHTML = await response.text();
      answered = true;
    }
  } catch {
    // Shown below.
  }
  document.getElementById("lost").hidden = answered;
  setTimeout(refresh, 1000);
}
setTimeout(refresh, 1000);
