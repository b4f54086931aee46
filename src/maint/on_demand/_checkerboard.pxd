# The fleet's grid of states, solved as a checkerboard.
#
# Levels run along the longer side of the grid, and slots across it. Every move leads to a state of the other colour,
# so each red state can be censored on its own. That leaves half the states in a band of the same width, for
# _window.pxd to censor. The window holds the black states of two levels, which is one for each slot.
#
# The last state, (regions, units), is black. Every other one has a move towards it, so no pivot can vanish.

from libc.string cimport memset

from ctmc._kernels.runtime.simd cimport broadcast, invert, lanes, load, store, vec
from ctmc._kernels.runtime.work cimport Work, take, tick
from maint.on_demand._grid cimport FAILURE, ORDER, ORDER_END, REPAIR, Grid, carve, crews_at_work
from maint.on_demand._window cimport WIDEST_PANEL, Window, add_rate, censor_states, entry, recover_states, solve_window


# The rates of the moves along one side of the grid. A state rises at rises[index], and falls at
# falls[min(index, other + lead)], where `other` is its index along the other side.
cdef struct Side:
    Py_ssize_t length, lead
    double* rises
    double* falls

cdef struct Board:
    Side levels, slots
    Window window
    double* up  # [red state of a level]: the rates through it, from the state below and from the state above
    double* down
    double* links  # [slot, 2]: the rates from this slot to the next and back, through a red state of the lower level
    double* kept  # for each level, the stays in its red states and what censor_states() kept; this is the end of it
    double* black  # the mass of the window. That of the states below it goes before it.
    double* line  # [slot]: the mass of one level


cdef inline void fill_sides(Grid grid, const vec* given, bint across, Side* units, Side* orders) noexcept nogil:
    cdef vec rate
    cdef int i
    for i in range(units.length):
        crews_at_work(given, grid.units - i, &rate)
        rate *= given[REPAIR]
        store(&rate, units.rises, i, across)
    for i in range(min(units.length, orders.length)):
        rate = given[FAILURE] * <double>i
        store(&rate, units.falls, i, across)
    for i in range(orders.length):
        rate = given[ORDER] * <double>(grid.regions - i)
        store(&rate, orders.rises, i, across)
    for i in range(orders.length + 1):
        rate = given[ORDER_END] * <double>i
        store(&rate, orders.falls, i, across)
    units.lead, orders.lead = 0, orders.length


cdef inline void rise(Side side, bint across, Py_ssize_t index, vec* rate) noexcept nogil:
    load(rate, side.rises, index, across)


cdef inline void fall(Side side, bint across, Py_ssize_t index, Py_ssize_t other, vec* rate) noexcept nogil:
    load(rate, side.falls, min(index, other + side.lead), across)


cdef inline Py_ssize_t first_red(const Board* board, Py_ssize_t level) noexcept nogil:
    return (board.levels.length + board.slots.length + level + 1) & 1


cdef inline void add_link(const Board* board, bint across, Py_ssize_t index, Py_ssize_t source, Py_ssize_t target,
                          const vec* entering, const vec* chance, const vec* later) noexcept nogil:
    """Add the two ways round a square of the grid, and leave in their place the first way round the square above."""
    cdef vec rate
    load(&rate, board.links, index, across)
    rate += entering[0] * chance[0]
    add_rate(&board.window, across, source, target, &rate)
    store(later, board.links, index, across)


cdef inline void censor_level(Board* board, bint across, Py_ssize_t level, Py_ssize_t red, vec* kind) noexcept nogil:
    """Censor a level's red states, the first of which is in slot `red`, and then the black states below them."""
    cdef vec up, down, right, left, stay, from_below, from_above, from_left, from_right, rate, later
    cdef Py_ssize_t i, slot, beside, slots = board.slots.length, count = (slots + 1 - red) >> 1
    cdef double* stays = board.kept
    broadcast(&from_left, 0)
    broadcast(&from_right, 0)
    rise(board.levels, across, level - 1, &from_below)  # What lies before the first rise is a zero.
    for i in range(count):
        # In the window, the state below has place i, and the state to the right has place `beside`.
        slot, beside = red + 2 * i, (count if level else 0) + red + i
        rise(board.levels, across, level, &up)
        fall(board.levels, across, level, slot, &down)
        rise(board.slots, across, slot, &right)
        fall(board.slots, across, slot, level, &left)
        stay = (up + down) + (right + left)
        invert(&stay)
        store(&stay, stays, i, across)
        up, down, right, left = up * stay, down * stay, right * stay, left * stay
        # A rate through the red state is the rate into it times the chance of the way out.
        fall(board.levels, across, level + 1, slot, &from_above)
        rate = from_below * up
        store(&rate, board.up, i, across)
        rate = from_above * down
        store(&rate, board.down, i, across)
        if slot > 0:
            rise(board.slots, across, slot - 1, &from_left)
            later = from_left * up
            add_link(board, across, 2 * slot - 2, beside - 1, i, &from_left, &down, &later)
            later = from_above * left
            add_link(board, across, 2 * slot - 1, i, beside - 1, &from_below, &left, &later)
        if slot < slots - 1:
            fall(board.slots, across, slot + 1, level, &from_right)
            later = from_above * right
            add_link(board, across, 2 * slot, i, beside, &from_below, &right, &later)
            later = from_right * up
            add_link(board, across, 2 * slot + 1, beside, i, &from_right, &down, &later)
        if 0 < slot < slots - 1:
            rate = from_left * right
            add_rate(&board.window, across, beside - 1, beside, &rate)
            rate = from_right * left
            add_rate(&board.window, across, beside, beside - 1, &rate)
    board.kept = entry(board.kept, count, across, kind)
    if 0 < level < board.levels.length - 1:
        censor_states(board.window, across, count, board.up, board.down, board.kept, kind)
        board.kept = entry(board.kept, count * (slots + 1), across, kind)


cdef inline int censor_board(Work* work, Grid grid, Py_ssize_t slots, const vec* given, bint across,
                             Board* board) except -1 nogil:
    """Censor all but the black states of the last two levels, and find the mass of those."""
    cdef Py_ssize_t level, levels = max(grid.units, grid.regions) + 1, step = 1 if across else lanes(given)
    cdef Py_ssize_t vectors = (slots + step - 1) // step, long_row = levels // step + 1
    cdef Py_ssize_t stride = vectors if across else vectors + (WIDEST_PANEL + step - 1) // step
    cdef double kept = (levels + 1) // 2 * (slots + 2.0) * slots / step + 1
    cdef Py_ssize_t black = (levels + 3) // 2 * vectors
    # One block is quicker to get than several, and this runs for every case.
    cdef vec* arena = <vec*>take(work, slots * stride + 11.0 * vectors + 2 * long_row + 2 + black + kept, sizeof(vec))
    memset(arena, 0, (slots * stride + 2 * vectors + 1) * sizeof(vec))
    board.window.size, board.window.vectors, board.window.stride = slots, vectors, stride * step
    board.window.rates, board.links = carve(&arena, slots * stride), carve(&arena, 2 * vectors + 1)
    board.levels = Side(length=levels, lead=0, rises=carve(&arena, long_row), falls=carve(&arena, long_row))
    board.slots = Side(length=slots, lead=0, rises=carve(&arena, vectors), falls=carve(&arena, vectors + 1))
    board.window.exits = carve(&arena, WIDEST_PANEL * vectors)
    board.up, board.down = carve(&arena, vectors), carve(&arena, vectors)
    board.line = carve(&arena, vectors)
    carve(&arena, black)
    board.black, board.kept = <double*>(arena - vectors), <double*>arena
    if grid.by_units:
        fill_sides(grid, given, across, &board.levels, &board.slots)
    else:
        fill_sides(grid, given, across, &board.slots, &board.levels)

    for level in range(levels):
        censor_level(board, across, level, first_red(board, level), <vec*>given)
        tick(work, 50 + slots * slots * vectors / 8.0)
    solve_window(board.window, across, board.black, <vec*>given)
    return 0


cdef inline void recover_level(Board* board, bint across, Py_ssize_t level, Py_ssize_t red, vec* kind) noexcept nogil:
    """Put a level's mass in `line`, when those above it are done. The window moves down to hold the level below."""
    cdef vec inflow, x, rate
    cdef Py_ssize_t i, slot, slots = board.slots.length, count = (slots + 1 - red) >> 1
    cdef bint top = level == board.levels.length - 1
    if level > 0 and not top:
        board.kept = entry(board.kept, -count * (slots + 1), across, kind)
        recover_states(slots, across, count, board.kept, board.black, kind)
    if not top:
        board.black = entry(board.black, -count, across, kind)
    board.kept = entry(board.kept, -count, across, kind)
    # The black states below, in this level and above now follow one another. A red one has mass = inflow x stay.
    for i in range(count):
        slot = red + 2 * i
        broadcast(&inflow, 0)
        if not top:
            load(&x, board.black, slots + i, across)
            fall(board.levels, across, level + 1, slot, &rate)
            inflow = x * rate
        if slot > 0:
            load(&x, board.black, count + red + i - 1, across)
            store(&x, board.line, slot - 1, across)
            rise(board.slots, across, slot - 1, &rate)
            inflow += x * rate
        if slot < slots - 1:
            load(&x, board.black, count + red + i, across)
            store(&x, board.line, slot + 1, across)
            fall(board.slots, across, slot + 1, level, &rate)
            inflow += x * rate
        if level > 0:
            load(&x, board.black, i, across)
            rise(board.levels, across, level - 1, &rate)
            inflow += x * rate
        load(&x, board.kept, i, across)
        inflow *= x
        store(&inflow, board.line, slot, across)
