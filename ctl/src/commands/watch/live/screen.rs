//! The layout of the live view. It fits 80 by 24, and uses more room where there is some.

use meshtime_protocol::control::{FullStatus, LinkStatus, SlotStatus};
use meshtime_protocol::{Skew, State};
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Text};
use ratatui::widgets::{Block, Borders, Paragraph, Wrap};

use super::View;
use super::history::{BOUND, OFFSET};
use crate::commands::fleet::text::Width;
use crate::commands::{fleet, neighbors, slots, status};
use crate::output::{count, named, or_dash, plain};

/// The chart keeps this many rows, with its title, however many neighbors there are.
const CHART_ROWS: u16 = 8;

/// More rows of remarks are left to `status`.
const REMARK_ROWS: usize = 4;

/// The slots that fit beside their summary.
const SLOTS_SHOWN: usize = 48;

/// From this width on, the fleet is shown with all its columns.
const FULL_FLEET_WIDTH: u16 = 120;

pub(super) fn draw(view: &mut View, frame: &mut Frame<'_>) {
    let head = head(view);
    let remarks = match &view.silence {
        Some(cause) => vec![plain(&format!("{cause}; this is its last answer"))],
        None => status::remarks(&view.status),
    };
    let width = usize::from(frame.area().width.max(1));
    let remark_rows: usize = remarks.iter().map(|line| line.chars().count().div_ceil(width)).sum();
    let (head_rows, remark_rows) = (head.height() as u16, remark_rows.min(REMARK_ROWS) as u16);
    let spare = frame.area().height.saturating_sub(head_rows + remark_rows + CHART_ROWS);
    let table_rows = (rows(view).max(3) + 2).min(spare.into()) as u16;

    let [head_area, remarks_area, chart_area, table_area] = Layout::vertical([
        Constraint::Length(head_rows),
        Constraint::Length(remark_rows),
        Constraint::Fill(1),
        Constraint::Length(table_rows),
    ])
    .areas(frame.area());
    frame.render_widget(head, head_area);
    let remarks = Paragraph::new(Text::from_iter(remarks)).wrap(Wrap { trim: true });
    frame.render_widget(remarks.yellow(), remarks_area);
    draw_history(view, frame, chart_area);
    draw_table(view, frame, table_area);
}

fn rows(view: &View) -> usize {
    view.fleet.as_ref().map_or(view.neighbors.len(), |fleet| fleet.members.len())
}

fn head(view: &View) -> Text<'static> {
    let status = &view.status;
    let (state, color) = match status.state {
        _ if view.silence.is_some() => ("no daemon", Color::Red),
        State::Synchronized => (status.state.name(), Color::Green),
        State::Listening => (status.state.name(), Color::Cyan),
        State::Alone | State::Holdover => (status.state.name(), Color::Yellow),
    };
    let badge = format!(" {} ", state.to_uppercase()).fg(color).bold().reversed();
    let emulated = if status.emulate.is_some() { " (emulated)" } else { "" };
    let (node, algorithm, network) = (
        plain(&named(status.node, status.name.as_deref())),
        status.algorithm,
        plain(&status.network),
    );
    let names = format!("  node {node}{emulated}, {algorithm}, network {network}");
    let mut text = Text::from_iter([Line::from_iter([badge, names.into()])]);
    text.extend(clock(status));
    text.extend(status.links.iter().map(|it| link(it)));
    text.extend(
        status
            .tdma
            .iter()
            .flat_map(|tdma| [slot(tdma), format!("{:7}{}", "", slots::LEGEND).dim().into()]),
    );
    text
}

fn clock(status: &FullStatus) -> [Line<'static>; 2] {
    let time =
        or_dash(status.network_ns.map(|t| format!("{:.1} s", t.since_origin().as_secs_f64())));
    let timeline = match status.epoch {
        Some(epoch) => {
            format!("{}, epoch {epoch}, {}", status.timeline, count(status.steps, "step"))
        }
        None => format!("{}, {}", status.timeline, count(status.steps, "step")),
    };
    let pairs = |left: &'static str, value: String, right: &'static str, other: String| {
        let (left, right) = (format!("{left:7}").dim(), format!("{right:11}").dim());
        Line::from_iter([left, format!("{value:22}").into(), right, other.into()])
    };
    let slope = Skew::from_ppm(status.slope_ppm).to_string();
    [
        pairs("time", time, "timeline", timeline),
        pairs("slope", slope, "reference", plain(&or_dash(status::reference(status)))),
    ]
}

fn link(link: &LinkStatus) -> Line<'static> {
    let LinkStatus { sent, received, .. } = link;
    let (stamps, dropped) = (link.rx_timestamps.name(), link.dropped.values().sum::<u64>());
    let facts = match link.up {
        true => format!("{stamps}, {sent} out, {received} in, {dropped} dropped").into(),
        false => "down".red(),
    };
    let (kind, name) = (format!("{:6} ", plain(&link.kind)), format!("{:21} ", plain(&link.name)));
    Line::from_iter([kind.dim(), name.into(), facts])
}

/// The node's slot, and as much of the frame around it as fits.
fn slot(tdma: &SlotStatus) -> Line<'static> {
    let symbols = slots::symbols(tdma);
    let first = usize::from(tdma.slot.unwrap_or(0)) / SLOTS_SHOWN * SLOTS_SHOWN;
    let gap = if symbols.len() <= SLOTS_SHOWN / 2 { " " } else { "" };
    let shown = symbols.iter().skip(first).take(SLOTS_SHOWN).map(|symbol| format!("{symbol}{gap}"));
    let cut = |is_cut: bool| if is_cut { "…" } else { "" };
    let (before, after) = (cut(first > 0), cut(first + SLOTS_SHOWN < symbols.len()));
    let text = format!("{:21} {before}{}{after}", slots::summary(tdma), String::from_iter(shown));
    Line::from_iter(["slot   ".dim(), text.into()])
}

fn draw_history(view: &View, frame: &mut Frame<'_>, area: Rect) {
    let latest = view.history.latest();
    let title = Line::from_iter([
        format!(" {} error bound {} ", BOUND.key, or_dash(latest.bound)).fg(BOUND.color),
        format!(" {} furthest neighbor {} ", OFFSET.key, or_dash(latest.offset)).fg(OFFSET.color),
    ]);
    let inner = section(frame, area, title, format!(" last {} ", view.history.window()));
    view.history.draw(frame, inner);
}

/// The neighbors, or the fleet.
fn draw_table(view: &mut View, frame: &mut Frame<'_>, area: Rect) {
    let (total, room) = (rows(view), usize::from(area.height.saturating_sub(2)));
    view.scroll = view.scroll.min(total.saturating_sub(room));
    let (title, table, other) = match &view.fleet {
        Some(members) => {
            let width = if area.width < FULL_FLEET_WIDTH { Width::Narrow } else { Width::Full };
            let present = members.members.iter().filter(|member| member.present).count();
            let title = format!("{present} of {} present", count(total, "member"));
            (title, fleet::text::table(members, width), "neighbors")
        }
        None => {
            (count(total, "neighbor"), neighbors::table(&view.status, &view.neighbors), "fleet")
        }
    };
    let scroll = match total > room {
        true => format!("{} to {}, ↑↓ scroll, ", view.scroll + 1, view.scroll + room),
        false => String::new(),
    };
    let keys = format!(" {scroll}f {other}, q quits ");
    let (inner, table) =
        (section(frame, area, format!(" {title} ").into(), keys), table.to_string());
    let mut lines = table.lines().map(Line::from);
    let heading = lines.next().map(Stylize::dim);
    frame.render_widget(Text::from_iter(heading.into_iter().chain(lines.skip(view.scroll))), inner);
}

/// Draws a rule with a title and a note on it, and gives the room below.
fn section(frame: &mut Frame<'_>, area: Rect, title: Line<'_>, note: String) -> Rect {
    let block =
        Block::new().borders(Borders::TOP).title(title).title(Line::from(note).right_aligned());
    frame.render_widget(&block, area);
    block.inner(area)
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::control::{FullNeighbor, Isolation};
    use meshtime_protocol::{NodeId, Span};
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;
    use serde_json::{Value, from_value};

    use super::super::History;
    use super::*;
    use crate::record::FullAnswer;

    fn view(neighbors: u32) -> View {
        let answers = include_str!("../../../../tests/fixtures/answers-0.1.json");
        let mut answers: Value = serde_json::from_str(answers).unwrap();
        let status: FullStatus = from_value(answers["status"].take()).unwrap();
        let neighbor: FullNeighbor = from_value(answers["neighbors"][0].take()).unwrap();
        let neighbor = |id| {
            let mut neighbor = neighbor.clone();
            (neighbor.base.node, neighbor.name) = (NodeId(id), Some(format!("mast-{id}")));
            neighbor
        };
        let neighbors: Vec<_> = (1..=neighbors).map(neighbor).collect();
        let mut history = History::new(Span::from_secs(1));
        for second in 0..200 {
            history.add(Span::from_secs(second), Some(&FullAnswer::of(&status, &neighbors)));
        }
        View { status, neighbors, fleet: None, silence: None, history, scroll: 0 }
    }

    fn screen(view: &mut View, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        let cells = &terminal.draw(|frame| draw(view, frame)).unwrap().buffer.content;
        cells.iter().map(|cell| cell.symbol()).collect()
    }

    #[test]
    fn a_missing_member_heads_a_fleet_that_is_too_long_for_the_screen() {
        let member = |id: u32| {
            let (node, name, present) = (NodeId(id), format!("cam-{id}"), id != 40);
            serde_json::json!({"node": node, "name": name, "present": present, "last_heard_ms": 9000})
        };
        let members = Vec::from_iter((1..=40).map(member));
        let fleet = from_value(serde_json::json!({ "members": members })).unwrap();
        let screen = screen(&mut View { fleet: Some(fleet), ..view(3) }, 80, 24);
        for shown in ["39 of 40 members present", "cam-40  missing", "last heard 9.00 s ago"] {
            assert!(screen.contains(shown), "no {shown} in {screen}");
        }
    }

    #[test]
    fn state_history_and_the_last_of_many_neighbors_fit_80_by_24() {
        let mut view = View { scroll: 1_000, ..view(64) };
        let screen = screen(&mut view, 80, 24);
        for shown in ["SYNCHRONIZED", "error bound 42.0 µs", "100 µs", "64 neighbors", "00000040"]
        {
            assert!(screen.contains(shown), "no {shown} in {screen}");
        }
    }

    #[test]
    fn the_legend_needs_no_color_and_names_stand_beside_ids() {
        let mut view = view(2);
        view.status.name = Some("base".to_owned());
        let screen = screen(&mut view, 80, 24);
        for shown in ["••• error bound", "⠒⠒⠒ furthest neighbor", "0000000a (base)", "mast-2"]
        {
            assert!(screen.contains(shown), "no {shown} in {screen}");
        }
        assert!(screen.contains("••••••"), "the bound is not drawn in dots: {screen}");
    }

    #[test]
    fn a_neighbor_that_serves_no_time_is_no_error() {
        let mut view = view(2);
        (view.neighbors[0].base.state, view.neighbors[0].base.offset_ns) =
            (Some(State::Listening), 10_000_000);
        let answer = FullAnswer::of(&view.status, &view.neighbors);
        assert_eq!(
            answer.largest_offset(),
            Some(Span::from_nanos(view.neighbors[1].offset_ns).abs())
        );
    }

    #[test]
    fn a_lone_node_says_why_and_names_stay_text() {
        let mut view = view(0);
        view.status.base.isolation = Some(Isolation::WrongKey);
        view.status.base.network = "\x1b[2J".to_owned();
        let screen = screen(&mut view, 80, 24);
        assert!(screen.contains("with another key") && screen.contains(r"\u{1b}[2J"), "{screen}");
    }

    #[test]
    fn no_terminal_is_too_small() {
        let mut view = view(3);
        for (width, height) in
            [0, 1, 2, 7, 20].into_iter().flat_map(|w| (0..14).map(move |h| (w, h)))
        {
            assert_eq!(
                screen(&mut view, width, height).chars().count(),
                usize::from(width * height)
            );
        }
    }
}
