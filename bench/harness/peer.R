# Times one R peer by the rule of timing.py. The argument is a folder with job.json and a CSV file
# for each table; the outcome is written beside them.
local({
  folder <- commandArgs(TRUE)[1]
  job <- jsonlite::fromJSON(file.path(folder, "job.json"))
  finish <- function(outcome) {
    jsonlite::write_json(outcome, file.path(folder, "outcome.json"), digits = NA, na = "null")
    quit()
  }
  if (!requireNamespace(job$package, quietly = TRUE)) finish(list(missing = TRUE))
  suppressPackageStartupMessages(library(job$package, character.only = TRUE))

  world <- globalenv()
  for (name in job$tables) assign(name, read.csv(file.path(folder, paste0(name, ".csv"))), world)
  eval(parse(text = job$setup), world)

  call <- parse(text = job$call)
  clock <- function() sum(proc.time()[1:2])
  best <- Inf
  spent <- 0
  for (batch in seq_len(job$batches)) {
    started <- clock()
    calls <- 0
    repeat {
      returned <- eval(call, world)
      calls <- calls + 1
      elapsed <- clock() - started
      if (elapsed >= job$batch_seconds) break
    }
    best <- min(best, elapsed / calls)
    spent <- spent + elapsed
    if (spent > job$enough_seconds) break
  }

  assign("fit", returned, world)
  finish(list(
    seconds = best,
    answer = as.numeric(eval(parse(text = job$answer), world)),
    version = as.character(packageVersion(job$package))
  ))
})
