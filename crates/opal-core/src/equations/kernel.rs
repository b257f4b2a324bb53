//! Moving members in and out of the numbers that equations run on.

use std::sync::Arc;

use super::carrier::Carrier;
use super::dual::Dual;
use super::lanes::{LANES, Lanes};
use crate::internal::vectorised;
use crate::{Batch, Error, Result, Span, Workspace};

/// Directions carried in one pass: a register's worth.
const SLOPES: usize = 8;

type FillInputs = dyn Fn(Span, &mut [f64]) + Send + Sync;

/// How the joint vector and the known inputs meet the equations.
#[derive(Clone)]
pub struct Signature {
    pub parameters: usize,
    pub states: usize,
    /// The number of readings, or `None` for a transition.
    pub readings: Option<usize>,
    pub known: Option<(usize, Arc<FillInputs>)>,
}

impl Signature {
    pub fn transition(states: usize) -> Self {
        Self { parameters: 0, states, readings: None, known: None }
    }

    pub fn known_len(&self) -> usize {
        self.known.as_ref().map_or(0, |known| known.0)
    }

    pub fn input_len(&self) -> usize {
        self.parameters + self.states
    }

    pub fn output_len(&self) -> usize {
        self.readings.unwrap_or(self.input_len())
    }

    /// How many leading inputs are copied to the output.
    pub fn copied(&self) -> usize {
        if self.readings.is_some() { 0 } else { self.parameters }
    }
}

/// The arguments and scratch of a kernel.
pub struct Frame<S> {
    known: Vec<f64>,
    /// The estimated parameters, then the known inputs.
    pub parameters: Vec<S>,
    /// The state on entry and the result on exit.
    pub values: Vec<S>,
    pub stages: Vec<S>,
    /// If present, takes the time and length of each adaptive step of the first member.
    pub steps: Option<Vec<(f64, f64)>>,
    /// The members that could not be advanced, and why.
    pub faults: Vec<(usize, Error)>,
}

impl<S> Default for Frame<S> {
    fn default() -> Self {
        Self {
            known: Vec::new(),
            parameters: Vec::new(),
            values: Vec::new(),
            stages: Vec::new(),
            steps: None,
            faults: Vec::new(),
        }
    }
}

impl<S: Carrier> Frame<S> {
    /// Takes the known inputs of `span`.
    #[inline(always)]
    pub fn open(&mut self, signature: &Signature, span: Span) {
        self.known.clear();
        if let Some((count, fill)) = &signature.known {
            self.known.resize(*count, 0.0);
            fill(span, &mut self.known);
        }
        self.parameters.resize(signature.parameters, S::from(0.0));
        self.parameters.extend(self.known.iter().map(|&value| S::from(value)));
    }

    /// The places of the joint vector's entries, ready to be overwritten.
    #[inline(always)]
    pub fn arguments(&mut self, signature: &Signature) -> impl Iterator<Item = &mut S> {
        self.faults.clear();
        self.values.resize(signature.states, S::from(0.0));
        self.parameters[..signature.parameters].iter_mut().chain(&mut self.values)
    }

    pub fn outcome(&mut self) -> Result<()> {
        self.faults.pop().map_or(Ok(()), |(_, cause)| Err(cause))
    }
}

/// A computation on numbers of kind `S`. Implementations are `#[inline(always)]`.
pub trait Kernel<S: Carrier> {
    fn run(&self, span: Span, frame: &mut Frame<S>);
}

pub fn apply(
    kernel: &impl Kernel<f64>,
    signature: &Signature,
    span: Span,
    input: &[f64],
    output: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let frame: &mut Frame<f64> = work.get();
    frame.open(signature, span);
    frame.arguments(signature).zip(input).for_each(|(place, value)| *place = *value);
    vectorised(
        #[inline(always)]
        || kernel.run(span, frame),
    );
    let (copied, computed) = output.split_at_mut(signature.copied());
    copied.copy_from_slice(&input[..signature.copied()]);
    computed.copy_from_slice(&frame.values);
    frame.outcome()
}

pub fn apply_batch(
    kernel: &impl Kernel<Lanes>,
    signature: &Signature,
    span: Span,
    batch: &mut Batch<'_>,
    work: &mut Workspace,
) {
    let (input_len, output_len, copied) =
        (signature.input_len(), signature.output_len(), signature.copied());
    let frame: &mut Frame<Lanes> = work.get();
    frame.open(signature, span);
    frame.faults.clear();
    for first in (0..batch.len()).step_by(LANES) {
        let count = LANES.min(batch.len() - first);
        let (inputs, outputs) = batch.members();
        // Spare lanes repeat the last member, so that they neither fail nor take more steps.
        let members: [&[f64]; LANES] = std::array::from_fn(|lane| {
            &inputs[(first + lane.min(count - 1)) * input_len..][..input_len]
        });
        frame.values.resize(signature.states, Lanes::from(0.0));
        Lanes::gather(&mut frame.parameters[..signature.parameters], members, 0);
        Lanes::gather(&mut frame.values, members, signature.parameters);
        vectorised(
            #[inline(always)]
            || kernel.run(span, frame),
        );
        let outputs = &mut outputs[first * output_len..][..count * output_len];
        Lanes::scatter(&frame.parameters[..copied], outputs, output_len, 0);
        Lanes::scatter(&frame.values, outputs, output_len, copied);
        for (lane, cause) in frame.faults.drain(..).filter(|(lane, _)| *lane < count) {
            batch.fail(first + lane, cause);
        }
    }
}

/// The estimated parameters of `input`, then the known inputs of `span`.
pub fn all_parameters<'a>(
    signature: &Signature,
    span: Span,
    input: &[f64],
    frame: &'a mut Frame<f64>,
) -> &'a [f64] {
    frame.open(signature, span);
    frame.parameters[..signature.parameters].copy_from_slice(&input[..signature.parameters]);
    &frame.parameters
}

/// The direction that steers adaptive steps in derivatives. It depends on the state alone, so that
/// all directions are taken through the same steps.
pub fn probe(index: usize, value: f64) -> f64 {
    let uneven = 1.0 + (index as f64 * 0.618_033_988_749_895).fract();
    if value == 0.0 { uneven } else { uneven * value.abs() }
}

/// With `adaptive`, the first slope carries the [`probe`].
pub fn apply_tangent(
    kernel: &impl Kernel<Dual<SLOPES>>,
    (signature, adaptive): (&Signature, bool),
    span: Span,
    (input, output): (&[f64], &mut [f64]),
    (directions, images): (&[f64], &mut [f64]),
    work: &mut Workspace,
) -> Result<()> {
    let (count, reserved) = (directions.len() / input.len().max(1), usize::from(adaptive));
    let frame: &mut Frame<Dual<SLOPES>> = work.get();
    frame.open(signature, span);
    for first in (0..count.max(1)).step_by(SLOPES - reserved) {
        let carried = (reserved..SLOPES).zip(first..count);
        for (index, place) in frame.arguments(signature).enumerate() {
            *place = input[index].into();
            if adaptive && index >= signature.parameters {
                place.slopes[0] = probe(index, input[index]);
            }
            carried.clone().for_each(|(slot, direction)| {
                place.slopes[slot] = directions[direction * input.len() + index]
            });
        }
        vectorised(
            #[inline(always)]
            || kernel.run(span, frame),
        );
        frame.outcome()?;
        for (index, result) in
            frame.parameters[..signature.copied()].iter().chain(&frame.values).enumerate()
        {
            output[index] = result.value;
            carried.clone().for_each(|(slot, direction)| {
                images[direction * output.len() + index] = result.slopes[slot]
            });
        }
    }
    Ok(())
}

/// The builder methods that set a model's [`Signature`].
macro_rules! signature_builders {
    () => {
        /// Sets how many estimated parameters lead the joint vector; none by default.
        pub fn parameters(mut self, count: usize) -> Self {
            self.signature.parameters = count;
            self
        }

        /// Adds `count` known inputs, which the equations find after the parameters. `fill` writes
        /// the values that hold throughout a span.
        pub fn known_inputs(
            mut self,
            count: usize,
            fill: impl Fn(Span, &mut [f64]) + Send + Sync + 'static,
        ) -> Self {
            self.signature.known = Some((count, std::sync::Arc::new(fill)));
            self
        }
    };
}

/// Implements [`Model`](crate::Model) and its derivatives for a [`Kernel`] of any number.
macro_rules! kernel_model {
    ($type:ident) => {
        impl<E: Equations> $crate::Model for $type<E> {
            fn input_len(&self) -> usize {
                self.signature.input_len()
            }

            fn output_len(&self) -> usize {
                self.signature.output_len()
            }

            fn apply(
                &self,
                span: Span,
                input: &[f64],
                output: &mut [f64],
                work: &mut Workspace,
            ) -> Result<()> {
                kernel::apply(self, &self.signature, span, input, output, work)
            }

            fn apply_batch(
                &self,
                span: Span,
                batch: &mut $crate::Batch<'_>,
                work: &mut Workspace,
            ) -> Result<()> {
                if batch.len() > 1 {
                    kernel::apply_batch(self, &self.signature, span, batch, work);
                } else if !batch.is_empty() {
                    let (input, output) = batch.member(0);
                    self.apply(span, input, output, work)
                        .unwrap_or_else(|cause| batch.fail(0, cause));
                }
                Ok(())
            }

            fn batch_size(&self) -> usize {
                super::lanes::LANES
            }

            fn tangent(&self) -> Option<&dyn $crate::Tangent> {
                Some(self)
            }

            fn adjoint(&self) -> Option<&dyn $crate::Adjoint> {
                Some(self)
            }
        }

        impl<E: Equations> $crate::Tangent for $type<E> {
            fn apply_tangent(
                &self,
                span: Span,
                input: &[f64],
                output: &mut [f64],
                directions: &[f64],
                images: &mut [f64],
                work: &mut Workspace,
            ) -> Result<()> {
                let form = (&self.signature, self.is_adaptive());
                kernel::apply_tangent(self, form, span, (input, output), (directions, images), work)
            }
        }
    };
}

pub(super) use {kernel_model, signature_builders};
