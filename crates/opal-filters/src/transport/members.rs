//! Running every member, and replacing those that fail.

use opal_core::internal::{Columns, gather_turns};
use opal_core::{Error, Problem, Propagator, Result, Warning};

use super::Passage;
use crate::belief::{Belief, Family};

pub(crate) struct Members {
    propagator: Propagator,
    failure_share: f64,
    members: Columns,
}

impl Members {
    /// Those of the model and of the observation operator.
    pub fn both(problem: &Problem, failure_share: f64) -> [Self; 2] {
        let new = |model| Self {
            propagator: Propagator::new(model),
            failure_share,
            members: Columns::default(),
        };
        [problem.working_model(), problem.working_operator()].map(new)
    }

    pub fn carry(
        &mut self,
        passage: &Passage<'_>,
        belief: &mut Belief,
        image: &mut Belief,
    ) -> Result<Option<Warning>> {
        belief.write_members(&mut self.members);
        // Adding the mean back may have rounded a member past its bound.
        passage.layout.clamp(self.members.data_mut());
        let count = self.members.cols();
        let failures = self.propagator.apply(
            passage.span,
            count,
            self.members.data(),
            image.deviations.data_mut(),
        )?;

        let mut warning = None;
        if let Some((_, first)) = failures.first() {
            let failed: Vec<usize> = failures.iter().map(|(member, _)| *member).collect();
            let counts =
                |member: &usize| belief.log_weights.get(*member).is_none_or(|log| log.is_finite());
            let survivors: Vec<usize> = (0..count)
                .filter(|member| failed.binary_search(member).is_err())
                .filter(counts)
                .collect();
            if survivors.is_empty() || failed.len() as f64 > self.failure_share * count as f64 {
                let (failed, share) = (failed.len(), self.failure_share);
                let cause = format!(
                    "the model failed for {failed} of {count} members, and a share of {share} may be replaced: {first}"
                );
                return Err(Error::failed(cause));
            }
            replace(passage, &failed, &survivors, belief, image);
            warning =
                Some(Warning::MembersReplaced { count: failed.len(), cause: first.to_string() });
        }
        for &(row, period) in passage.periods {
            gather_turns(
                image.deviations.data_mut(),
                (row, passage.output_len),
                period,
                belief.particle_weights(),
            );
        }
        image.mean.fill(0.0);
        image.recentre();
        Ok(warning)
    }
}

/// Puts each failed member between two survivors: a copy would never part from its twin without
/// process noise. A failed particle loses its weight too.
fn replace(
    passage: &Passage<'_>,
    failed: &[usize],
    survivors: &[usize],
    belief: &mut Belief,
    image: &mut Belief,
) {
    let mut random = passage.random();
    for &member in failed {
        let pick = random.index(survivors.len());
        let other = (pick + 1 + random.index(survivors.len() - 1)) % survivors.len();
        let (first, second, share) = (survivors[pick], survivors[other], random.uniform());
        for (points, periods) in
            [(&mut belief.deviations, &[][..]), (&mut image.deviations, passage.periods)]
        {
            for row in 0..points.rows() {
                let mut gap = points[(row, second)] - points[(row, first)];
                if let Ok(found) = periods.binary_search_by_key(&row, |(row, _)| *row) {
                    gap = opal_core::internal::nearest_turn(gap, 0.0, periods[found].1);
                }
                points[(row, member)] = points[(row, first)] + share * gap;
            }
        }
    }
    if belief.family == Family::Particles {
        failed.iter().for_each(|&member| belief.log_weights[member] = f64::NEG_INFINITY);
        belief.normalise();
        image.copy_weights(belief);
    }
    belief.recentre();
}
