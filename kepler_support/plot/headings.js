// Wraps a figure's title and caption to a width, and sets the top margin that holds them and the
// panels' own titles. The caption gets room for `captionLines` at least, so that the axes can hold
// still while it changes.
function fitHeading(layout, widthPx, captionLines = 0) {
  const ruler = document.createElement("canvas").getContext("2d");
  const lineCount = text => text ? text.split("<br>").length : 0;
  const wrap = part => {
    ruler.font = `${part.font.size}px ${layout.font.family}`;
    const lines = [];
    for (const paragraph of part.text.replaceAll(" <br>", " ").split("<br>")) {
      let line = "";
      for (const word of paragraph.split(/(?<!\d) | (?!(?:[ckm]?m|s|min|h|MHz)\b|%)/)) {
        if (line && ruler.measureText(`${line} ${word}`).width > widthPx - 12) {
          lines.push(line);
          line = "";
        }
        line = line ? `${line} ${word}` : word;
      }
      lines.push(line);
    }
    part.text = lines.join("<br>");
    return lineCount(part.text);
  };
  const { title } = layout, { subtitle } = title;
  const titleLines = wrap(title);
  // With several lines, plotly puts the first one's foot at the padding, and not its head.
  title.pad = { t: 4 + (titleLines > 1 ? 0.7 * title.font.size : 0) };
  let textPx = titleLines * title.font.size;
  if (subtitle) textPx += Math.max(wrap(subtitle), captionLines) * subtitle.font.size;
  const panelLines = Math.max(0, ...(layout.annotations ?? []).map(note => lineCount(note.text)));
  const isCrowned = layout.polar || layout.legend.y === 1; // by the sky's N, or by a legend
  const linesAbove = panelLines + (isCrowned ? 1.5 : 0);
  layout.margin.t = Math.round(16 + 1.3 * (textPx + linesAbove * layout.font.size));
}
