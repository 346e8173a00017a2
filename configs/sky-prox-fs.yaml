# Prox-FS in the paper's first experiment: a galaxy cluster under the pre-repair Hubble PSF.
#   poisson-deconv run sky.fits --psf psf.fits --config configs/sky-prox-fs.yaml

prior: synthesis  # build the image from few atoms
dictionary: undecimated  # translation-invariant wavelets
penalty: l1
weights: uniform  # one γ on every coefficient
coarse: penalised  # those of the coarsest band too
boundary: periodic  # the paper's blur is circular

# The paper tunes γ for the least MAE. Given a truth, this prints the MAE at each γ:
#   poisson-deconv gcv sky.fits --psf psf.fits --config configs/sky-prox-fs.yaml --truth truth.fits
gamma: auto
criterion: gcv

# The paper's algorithm. --solver admm, with n_int removed, finds the same minimum much sooner.
solver: ppxa
n_int: 10
delta: 1.0e-5
