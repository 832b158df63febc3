# Writes the R files of test_formats.py. Run it in this folder.
trials <- data.frame(
  ai = c(3L, 0L, 12L), n1i = c(15, 20, 1200), ci = c(5L, 2L, 30L), n2i = c(16, 12, 1180),
  blind = factor(c("yes", NA, "no")), row.names = c("Ahn 2001", "Bell 2004", "Cruz 2010")
)
saveRDS(trials, "frame.rds")
saveRDS(as.matrix(trials[1:4]), "matrix.rds", compress = "bzip2")
tibble <- structure(cbind(study = rownames(trials), trials, row.names = NULL), class = c("tbl_df", "tbl", "data.frame"))
saveRDS(tibble, "tibble.rds", compress = FALSE)
first <- trials[1, ]
level <- 0.95
save(trials, level, file = "one.rda", compress = "xz")
save(trials, first, file = "two.rda")
risk <- function(events, n) events / n
model <- structure(list(data = trials[1:2, ], link = "log"), class = "fit")
save(risk, model, trials, file = "workspace.RData")
bytes <- as.raw(1:3)
save(bytes, trials, file = "unreadable.RData")
