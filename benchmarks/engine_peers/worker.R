# Answers quantile requests with actuar, in the form that worker.py describes.
suppressMessages(library(actuar))

by_actuar <- function(level, points, step, option, count, r, family, parts) {
  mixed <- function(f) function(x) Reduce(`+`, lapply(seq_len(ncol(parts)), function(i)
    parts[1, i] * f(x, parts[2, i], parts[3, i])))
  cdf <- mixed(if (family == "lognormal") plnorm else ppareto)
  # levpareto has no value at a shape of exactly 1.
  lev <- mixed(if (family == "lognormal") levlnorm else function(x, shape, scale)
    if (shape == 1) scale * log1p(x / scale) else levpareto(x, shape, scale))
  compound <- function(masses, halvings, ...) {
    counts <- if (r > 0) list(model.freq = "negative binomial", size = r / 2^halvings, prob = r / (r + count))
      else list(model.freq = "poisson", lambda = count / 2^halvings)
    do.call(aggregateDist, c(list("recursive", model.sev = masses, convolve = halvings, ...), counts))
  }
  if (points == 0) return(quantile(compound(discretize(cdf(x), from = 0, to = 1e4), 0), level))
  masses <- discretize(cdf(x), from = 0, to = points * step, step = step, method = "unbiased", lev = lev(x))
  # Where P(no loss) underflows, its manual says to divide the count and convolve the result.
  log_start <- if (r > 0) -r * log1p(count / r * (1 - masses[1])) else -count * (1 - masses[1])
  halvings <- max(0, ceiling(log2(-log_start / 700)))
  total <- compound(masses, halvings, x.scale = step, maxit = points, tol = 1e-12)
  quantile(total, level, smooth = option == "smooth")
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, " ")[[1]]
  numbers <- suppressWarnings(as.numeric(words))
  started <- proc.time()
  answer <- tryCatch({
    value <- suppressWarnings(by_actuar(
      numbers[1], numbers[2], numbers[3], words[4], numbers[5], numbers[6], words[7], matrix(numbers[-(1:7)], 3)))
    sprintf("%.12g %g", value, sum((proc.time() - started)[1:2]))
  }, error = function(error) paste("failed", substr(gsub("\\s+", " ", conditionMessage(error)), 1, 60)))
  cat(answer, "\n")
  flush(stdout())
}
