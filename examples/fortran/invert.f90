! A small straight-ray tomography of P and S, whose picks ttfill screens and denoises in every pass.
!
! The origin times are wrong by up to half a second, and move from pass to pass. One pick in twenty
! is late by a second. The inversion runs twice, on the picks as they are and on ttfill's values.
program tomography
  use, intrinsic :: iso_fortran_env, only: error_unit, int64, real64
  use ttfill
  implicit none

  integer, parameter :: n_sources = 40, n_stations = 30, n_picks = n_sources*n_stations/2
  integer, parameter :: side = 8, cells = side*side, steps = 100, passes = 8, sweeps = 20
  real(real64), parameter :: width = 80  ! km
  real(real64), parameter :: ratio(2) = [1.0_real64, 1.73_real64]  ! of each phase's delays to P's

  real(real64) :: sources(3, n_sources) = 0, stations(3, n_stations) = 0, late(n_sources)
  real(real64) :: lengths(n_picks, cells) = 0, truth(cells), times(n_picks, 2), scores(n_picks, 2)
  integer :: source(n_picks), station(n_picks), phase
  type(ttfill_solver) :: solvers(2)  ! each phase needs its own

  call make_survey()
  do phase = 1, 2
    call check(ttfill_create(solvers(phase), sources, stations, source, station, times(:, phase)))
    write (error_unit, "(a)", advance="no") ttfill_warnings(solvers(phase))
  end do

  print "(a, 2f7.3)", "errors of the model and the origin times, as they are: ", invert(.false.)
  print "(a, 2f7.3)", "errors of the model and the origin times, with ttfill: ", invert(.true.)

  do phase = 1, 2
    call check(ttfill_scores(solvers(phase), scores(:, phase)))
    call check(ttfill_free(solvers(phase)))
  end do
  print "(2(a, i0))", "outliers found: ", count(abs(scores) > 5), " of ", 2*n_picks/20

contains

  ! Returns the relative error of the model, and the RMS error of the origin times in seconds.
  function invert(with_ttfill) result(errors)
    logical, intent(in) :: with_ttfill
    real(real64) :: errors(2), model(cells), origin(n_sources), residuals(n_picks)
    real(real64) :: values(n_picks, 2)
    logical :: use(n_picks)
    integer :: pass, phase
    model = 0
    origin = 0
    do pass = 1, passes
      use = pass > 1 .or. sum(lengths, 2) < width  ! the longest rays sit out the first pass
      do phase = 1, 2
        residuals = times(:, phase) - origin(source) - ratio(phase)*matmul(lengths, model)
        values(:, phase) = residuals
        if (with_ttfill) then  ! the solver follows the new origin times by itself
          call check(ttfill_reweigh(solvers(phase), residuals, use=use))
          call check(ttfill_solve(solvers(phase), residuals, values(:, phase), use=use))
        end if
      end do
      call update(model, origin, values, merge(1.0_real64, 0.0_real64, use))
    end do
    errors = [norm2(model - truth)/norm2(truth), norm2(origin - late)/sqrt(real(n_sources, real64))]
  end function

  ! Add a damped least-squares fit of the values, one origin time and one cell at a time.
  subroutine update(model, origin, values, weight)
    real(real64), intent(inout) :: model(:), origin(:), values(:, :)
    real(real64), intent(in) :: weight(:)
    real(real64) :: change, slope(n_picks, 2), weights(n_picks, 2)
    integer :: sweep, i
    weights = spread(weight, 2, 2)
    do sweep = 1, sweeps
      do i = 1, n_sources
        slope = spread(merge(1, 0, source == i), 2, 2)
        change = sum(weights*slope*values)/sum(weights*slope)
        origin(i) = origin(i) + change
        values = values - change*slope
      end do
      do i = 1, cells
        slope = spread(lengths(:, i), 2, 2)*spread(ratio, 1, n_picks)
        change = (sum(weights*slope*values) - 100*model(i))/(sum(weights*slope**2) + 100)
        model(i) = model(i) + change
        values = values - change*slope
      end do
    end do
  end subroutine

  subroutine make_survey()
    real(real64) :: from(2), to(2)
    integer :: i, pick, step, at(2), cell
    sources(:2, :) = reshape([(width*uniform(), i=1, 2*n_sources)], [2, n_sources])
    stations(:2, :) = reshape([(width*uniform(), i=1, 2*n_stations)], [2, n_stations])
    late = [(uniform() - 0.5_real64, i=1, n_sources)]
    ! The true slowness anomaly of P in s/km: a checkerboard.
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
      do i = 1, 2
        times(pick, i) = ratio(i)*(sum(lengths(pick, :)*truth) + 0.1_real64*(uniform() - 0.5))
        times(pick, i) = times(pick, i) + late(source(pick)) + merge(1, 0, mod(pick, 20) == 8*i)
      end do
    end do
  end subroutine

  ! Between 0 and 1, and the same with any compiler.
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
