! A small straight-ray tomography whose picks are screened and denoised by ttfill in every pass.
!
! One pick in twenty is late by a second. The inversion runs twice, on the picks as they are and on
! ttfill's values at the same pairs. ../c/invert.c is the same program.
program tomography
  use, intrinsic :: iso_fortran_env, only: error_unit, int64, real64
  use ttfill
  implicit none

  integer, parameter :: n_sources = 40, n_stations = 30, n_picks = n_sources*n_stations/2
  integer, parameter :: side = 8, cells = side*side, steps = 100, passes = 5, sweeps = 20
  real(real64), parameter :: width = 80  ! km

  real(real64) :: sources(3, n_sources) = 0, stations(3, n_stations) = 0
  real(real64) :: lengths(n_picks, cells) = 0, truth(cells), times(n_picks), scores(n_picks)
  integer :: source(n_picks), station(n_picks)
  type(ttfill_solver) :: solver

  call make_survey()
  call check(ttfill_create(solver, sources, stations, source, station, times, options="threads=1"))
  write (error_unit, "(a)", advance="no") ttfill_warnings(solver)

  print "(a, f6.4)", "error of the model, from the picks as they are: ", invert(.false.)
  print "(a, f6.4)", "error of the model, with ttfill in the loop: ", invert(.true.)

  call check(ttfill_scores(solver, scores))
  print "(2(a, i0))", "outliers found: ", count(abs(scores) > 5), " of ", n_picks/20
  call check(ttfill_free(solver))

contains

  ! Returns the relative error of the model.
  real(real64) function invert(with_ttfill)
    logical, intent(in) :: with_ttfill
    real(real64) :: model(cells), residuals(n_picks), values(n_picks)
    integer :: pass
    model = 0
    do pass = 1, passes
      residuals = times - matmul(lengths, model)
      values = residuals
      if (with_ttfill) then
        call check(ttfill_reweigh(solver, residuals))
        call check(ttfill_solve(solver, residuals, values))
      end if
      call update(model, values)
    end do
    invert = norm2(model - truth)/norm2(truth)
  end function

  ! Add a damped least-squares fit of the values to the model, one cell at a time.
  subroutine update(model, values)
    real(real64), intent(inout) :: model(:), values(:)
    real(real64) :: change
    integer :: sweep, cell
    do sweep = 1, sweeps
      do cell = 1, cells
        change = (sum(lengths(:, cell)*values) - 100*model(cell))/(sum(lengths(:, cell)**2) + 100)
        model(cell) = model(cell) + change
        values = values - change*lengths(:, cell)
      end do
    end do
  end subroutine

  subroutine make_survey()
    real(real64) :: from(2), to(2)
    integer :: i, pick, step, at(2), cell
    sources(:2, :) = reshape([(width*uniform(), i=1, 2*n_sources)], [2, n_sources])
    stations(:2, :) = reshape([(width*uniform(), i=1, 2*n_stations)], [2, n_stations])
    ! The true slowness anomaly in s/km: a checkerboard.
    truth = [(merge(0.01_real64, -0.01_real64, mod(i, side) < 4 .eqv. i < cells/2), i=0, cells - 1)]
    do pick = 1, n_picks
      source(pick) = (pick - 1)/(n_stations/2) + 1
      station(pick) = 2*mod(pick - 1, n_stations/2) + merge(2, 1, uniform() < 0.5)
      from = sources(:2, source(pick))
      to = stations(:2, station(pick))
      do step = 1, steps
        at = int((from + (step - 0.5_real64)/steps*(to - from))*side/width)
        cell = at(2)*side + at(1) + 1
        lengths(pick, cell) = lengths(pick, cell) + norm2(to - from)/steps
      end do
      times(pick) = sum(lengths(pick, :)*truth) + 0.1_real64*(uniform() - 0.5)
      if (mod(pick, 20) == 8) times(pick) = times(pick) + 1
    end do
  end subroutine

  ! Between 0 and 1, and the same in any language.
  real(real64) function uniform()
    integer(int64), save :: state = 12345
    state = mod(state*16807, 2147483647_int64)
    uniform = state/2147483647.0_real64
  end function

  subroutine check(status)
    integer, intent(in) :: status
    if (status == ttfill_done) return
    write (error_unit, "(2a)") "ttfill: ", ttfill_last_error()
    error stop
  end subroutine

end program
