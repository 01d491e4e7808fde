//! Line plots.

use std::{error::Error, ops::Range};

use plotters::prelude::*;

use crate::{SimulationError, error::Result};

const SIZE: (u32, u32) = (640, 360);
const FONT: &str = "sans-serif";
/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// A few series on two axes.
#[derive(Debug, Clone, PartialEq)]
pub struct Plot {
    /// The stem of its file.
    pub name: String,
    /// Its caption.
    pub title: String,
    /// The horizontal axis.
    pub x: Axis,
    /// The vertical axis.
    pub y: Axis,
    /// Whether the data rises to the right, which leaves another corner free for the legend.
    pub rising: bool,
    /// The lines.
    pub series: Vec<Series>,
}

/// A label and a scale.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    /// Linear, from zero.
    Linear(&'static str),
    /// Logarithmic. Zeros are left out.
    Log(&'static str),
}

/// A line, or a mark if it has one point.
#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    /// Its entry in the legend.
    pub label: String,
    /// In drawing order.
    pub points: Vec<(f64, f64)>,
}

impl Plot {
    pub(super) fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(|error| SimulationError::Plot(error.to_string()))?;
        Ok(svg)
    }

    fn draw(&self, svg: &mut String) -> std::result::Result<(), Box<dyn Error>> {
        let scaled = |series: &Series| -> Vec<(f64, f64)> {
            let points = series.points.iter().map(|&(x, y)| (self.x.scale(x), self.y.scale(y)));
            points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
        };
        let lines: Vec<Vec<(f64, f64)>> = self.series.iter().map(scaled).collect();
        let x_range = self.x.range(lines.iter().flatten().map(|point| point.0));
        let y_range = self.y.range(lines.iter().flatten().map(|point| point.1));

        let canvas = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        canvas.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&canvas)
            .caption(&self.title, (FONT, 18))
            .margin(10)
            .margin_right(24)
            .x_label_area_size(42)
            .y_label_area_size(62)
            .build_cartesian_2d(x_range.clone(), y_range.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style((FONT, 14))
            .x_desc(self.x.label())
            .y_desc(self.y.label())
            .x_labels(self.x.ticks(&x_range))
            .y_labels(self.y.ticks(&y_range))
            .x_label_formatter(&|&at| self.x.tick(at))
            .y_label_formatter(&|&at| self.y.tick(at))
            .draw()?;
        for ((series, points), colour) in self.series.iter().zip(lines).zip(COLOURS) {
            let mark = if points.len() == 1 { 5 } else { 0 };
            let line = LineSeries::new(points, colour.filled().stroke_width(2)).point_size(mark);
            let key = move |(x, y)| Circle::new((x + 10, y), 4, colour.filled());
            chart.draw_series(line)?.label(&series.label).legend(key);
        }
        let corner = if self.rising {
            SeriesLabelPosition::LowerRight
        } else {
            SeriesLabelPosition::UpperRight
        };
        let mut legend = chart.configure_series_labels();
        legend.position(corner).label_font((FONT, 14)).background_style(WHITE.mix(0.8)).draw()?;
        Ok(canvas.present()?)
    }
}

impl Axis {
    fn label(self) -> &'static str {
        let (Self::Linear(label) | Self::Log(label)) = self;
        label
    }

    fn scale(self, value: f64) -> f64 {
        match self {
            Self::Linear(_) => value,
            Self::Log(_) => value.log10(),
        }
    }

    fn range(self, scaled: impl Iterator<Item = f64> + Clone) -> Range<f64> {
        let low = scaled.clone().reduce(f64::min).unwrap_or(0.0);
        let high = scaled.reduce(f64::max).unwrap_or(0.0);
        match self {
            Self::Linear(_) => 0.0..if high > 0.0 { high * 1.03 } else { 1.0 },
            Self::Log(_) => low.floor()..high.ceil().max(low.floor() + 1.0),
        }
    }

    fn ticks(self, range: &Range<f64>) -> usize {
        match self {
            Self::Linear(_) => 8,
            Self::Log(_) => (range.end - range.start) as usize + 1,
        }
    }

    fn tick(self, at: f64) -> String {
        match self {
            Self::Linear(_) => ((at * 1e6).round() / 1e6).to_string(),
            Self::Log(_) if at < -3.5 => format!("1e{at:.0}"),
            Self::Log(_) => format!("{:.*}", (-at.round()) as usize, 10f64.powf(at)),
        }
    }
}
