use porch_models::ModelError;

pub(crate) type Result<T> = std::result::Result<T, SimulationError>;

/// Why a simulation was not run.
#[derive(Debug, thiserror::Error)]
pub enum SimulationError {
    /// The settings or the trace do not suit the study.
    #[error("{0}")]
    Unsuitable(String),
    /// A model to compare with was not solved.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// A plot was not drawn.
    #[error("cannot draw a plot: {0}")]
    Plot(String),
}

pub(crate) fn require(holds: bool, complaint: impl Into<String>) -> Result<()> {
    if holds { Ok(()) } else { Err(SimulationError::Unsuitable(complaint.into())) }
}
