//! The page's colors.

use plotters::style::RGBColor;

/// Okabe and Ito's colors, which the color-blind can tell apart, and two more.
pub(super) const PALETTE: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(120, 94, 240),
    RGBColor(140, 140, 140),
];

/// The color of the track at that position.
pub(super) fn css_color(track: usize) -> String {
    css(PALETTE[track % PALETTE.len()])
}

pub(super) fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}
