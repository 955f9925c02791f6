! Solves with fit.nc for each column of residuals.bin, and prints the best time of several rounds.
program calls
  use, intrinsic :: iso_fortran_env, only: int64, real64
  use ttfill
  implicit none
  type(ttfill_solver) :: solver
  real(real64), allocatable :: residuals(:, :), values(:)
  integer(int64) :: start, finish, rate, shortest = huge(1_int64)
  integer :: n_picks, n_queries, n_calls, rounds, round, i, file

  if (ttfill_load(solver, "fit.nc") /= ttfill_done) error stop ttfill_last_error()
  if (ttfill_sizes(solver, n_picks, n_queries) /= ttfill_done) error stop ttfill_last_error()
  open (newunit=file, file="residuals.bin", access="stream", action="read")
  read (file) rounds, n_calls
  allocate (residuals(n_picks, n_calls), values(n_queries))
  read (file) residuals
  do round = 1, rounds
    call system_clock(start, rate)
    do i = 1, n_calls
      if (ttfill_solve(solver, residuals(:, i), values) /= ttfill_done) error stop "a solve failed"
    end do
    call system_clock(finish)
    shortest = min(shortest, finish - start)
  end do
  print *, real(shortest, real64)/rate
end program
