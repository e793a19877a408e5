"""What every other package builds on: errors, notes, samples, seeded parallel work and safe writes."""
