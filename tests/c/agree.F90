! As agree.c, on two threads of OpenMP. It also tries what only the module can get wrong.
program agree
  use, intrinsic :: iso_fortran_env, only: real64
  use omp_lib
#ifdef WITH_MPI
  use mpi
#endif
  use ttfill
  implicit none
  real(real64), allocatable :: sources(:, :), stations(:, :), residuals(:), stated(:), later(:)
  integer, allocatable :: source(:), station(:), query_source(:), query_station(:)
  integer :: n(4), file, rank = 0, level, error
  character(200) :: options

#ifdef WITH_MPI
  call mpi_init_thread(mpi_thread_funneled, level, error)
  call mpi_comm_rank(mpi_comm_world, rank, error)
#endif
  call get_command_argument(1, options)
  open (newunit=file, file="survey.bin", access="stream", action="read")
  read (file) n
  allocate (sources(3, n(1)), stations(3, n(2)), source(n(3)), station(n(3)), residuals(n(3)))
  allocate (stated(n(3)), later(n(3)), query_source(n(4)), query_station(n(4)))
  read (file) sources, stations, source, station, residuals, stated, later
  read (file) query_source, query_station
  !$omp parallel num_threads(2)
  call work()
  !$omp end parallel
  call make_mistakes()
#ifdef WITH_MPI
  call mpi_finalize(error)
#endif

contains

  subroutine work()
    type(ttfill_solver) :: solver
    real(real64) :: before(n(4)), after(2, n(4)), scores(n(3)), some(n(4)), residual
    logical :: use(n(3))
    character(:), allocatable :: event, receiver
    character(40) :: name
    integer :: out, sizes(2), i
    call expect(0, ttfill_create(solver, sources, stations, source + 1, station + 1, residuals, &
      stated, query_source + 1, query_station + 1, options))
    !$omp barrier
    call expect(0, ttfill_solve(solver, later, before))
    call expect(0, ttfill_reweigh(solver, later))
    call expect(0, ttfill_solve(solver, later, after(2, :)))
    call expect(0, ttfill_scores(solver, scores))
    use = [(mod(i, 10) /= 4, i=1, n(3))]
    call expect(ttfill_wrong_size, ttfill_solve(solver, later, some, use=use(2:)))
    call expect(0, ttfill_reweigh(solver, later, use=use))
    call expect(0, ttfill_solve(solver, later, some, use=use))
    call expect(0, ttfill_sizes(solver, sizes(1), sizes(2)))
    call expect(0, ttfill_pick(solver, n(3), event, receiver, residual))
    write (name, "(i0)") station(n(3)) + 1
    if (any(sizes /= n(3:)) .or. receiver /= name .or. residual /= residuals(n(3))) error stop 2
    call expect(0, ttfill_free(solver))
    write (name, "(a, i0, a, i0, a)") "found-", rank, "-", omp_get_thread_num(), ".bin"
    open (newunit=out, file=name, access="stream")
    write (out) before, after(2, :), scores, some
    close (out)
  end subroutine

  subroutine make_mistakes()
    type(ttfill_solver) :: solver
    call expect(ttfill_bad_pointer, ttfill_solve(solver, later, stated))
    call expect(ttfill_wrong_size, &
      ttfill_create(solver, transpose(sources), stations, source, station, residuals))
    call expect(ttfill_wrong_size, &
      ttfill_create(solver, sources, stations, source, station(2:), residuals))
    call expect(ttfill_wrong_size, &
      ttfill_create(solver, sources, stations, source, station, residuals, query_source=source))
    call expect(ttfill_bad_input, ttfill_load(solver, "absent.nc   "))
    if (index(ttfill_last_error(), "absent.nc:") == 0) error stop 3
    call expect(ttfill_bad_input, &
      ttfill_create(solver, sources, stations, source, station, residuals))
    if (index(ttfill_last_error(), "source must be from 1 to") == 0) error stop 4
  end subroutine

  subroutine expect(wanted, status)
    integer, intent(in) :: wanted, status
    if (status /= wanted) print *, status, ttfill_last_error()
    if (status /= wanted) error stop 1
  end subroutine

end program
