//! Analyses of bare members, with no model.

use opal_core::faer::{MatMut, MatRef};
use opal_core::internal::{Columns, check};
use opal_core::{Error, Innovation, Observation, Result};

use super::{EnsembleKalman, EnsembleUpdate, Rows};
use crate::{Belief, Evidence, Localisation};

impl EnsembleKalman {
    /// One analysis in place, with no model. `members` has a column for each member, and `predicted`
    /// has what each of them predicts for every sensor. Bad input leaves the members unchanged.
    ///
    /// Random numbers depend on the seed and the observation's time.
    pub fn analyse(
        &self,
        members: MatMut<'_, f64>,
        predicted: MatRef<'_, f64>,
        observation: &Observation,
    ) -> Result<Innovation> {
        let evidence = self.gather(members.as_ref(), predicted, observation)?;
        self.update(members, evidence)
    }

    /// As [`Self::analyse`], with a taper.
    pub fn analyse_locally(
        &self,
        members: MatMut<'_, f64>,
        predicted: MatRef<'_, f64>,
        observation: &Observation,
        localisation: &Localisation,
    ) -> Result<Innovation> {
        let (mut evidence, mut localisation) =
            (self.gather(members.as_ref(), predicted, observation)?, localisation.clone());
        localisation.locate(None, members.shape(), predicted.nrows())?;
        let centred =
            if localisation.is_estimated() { centred(members.as_ref()) } else { Belief::default() };
        localisation.taper(centred.deviations(), &mut evidence)?;
        drop((localisation, centred));
        self.update(members, evidence)
    }

    fn gather(
        &self,
        members: MatRef<'_, f64>,
        predicted: MatRef<'_, f64>,
        observation: &Observation,
    ) -> Result<Evidence> {
        check::at_least("number of members", self.members, 2)?;
        check::size("columns of the members", self.members, members.ncols())?;
        check::size("columns of the predictions", self.members, predicted.ncols())?;
        observation.check_sensors(predicted.nrows())?;
        check::finite_matrix("members", members)?;
        check::finite_matrix("predictions", predicted)?;
        if members.col_iter().skip(1).all(|member| member.iter().eq(members.col(0).iter())) {
            return Err(Error::invalid(
                "members",
                "they are all the same, so there is no spread to update",
            ));
        }
        let mut evidence = Evidence::default();
        evidence.gather(observation, &mut centred(predicted), &[]);
        Ok(evidence)
    }

    fn update(&self, members: MatMut<'_, f64>, mut evidence: Evidence) -> Result<Innovation> {
        if !evidence.is_empty() {
            let (mut update, chance) = (
                EnsembleUpdate::new(self.variant, self.rotated),
                (self.seed, evidence.innovation.time.to_bits()),
            );
            let fit = update.prepare(&mut evidence, chance)?;
            if let Some(warning) = update.warning() {
                return Err(Error::refused("this taper", warning));
            }
            update.apply(members, Rows::Members, &evidence)?;
            evidence.record(fit);
        }
        Ok(evidence.innovation)
    }
}

fn centred(members: MatRef<'_, f64>) -> Belief {
    Belief::from_points(Columns::from_view(members), None)
}
