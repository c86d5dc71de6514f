local clock = require('store.clock')
local blobs = require('store.blobs')
local slot = require('agents.slot')
local instances = require('agents.instances')
local affinity = require('calls.affinity')
local calls = require('calls.call')
local capacity = require('calls.capacity')
local history = require('calls.history')
local queue = require('calls.queue')
local records = require('calls.record')
local statistics = require('calls.statistics')
local stored_bytes = require('calls.stored_bytes')
local _, args = ...

local id, caller, limits = args.request_id, args.caller, args.limits
local call = calls.key(id)
local fingerprint = string.sub(args.fingerprint, 1, records.FINGERPRINT_LENGTH)

local live_nodes = {}
for _, node in ipairs(args.live_nodes) do live_nodes[node] = true end

local function repeated(ref, record)
  if args.watcher ~= '' and not record.ended then
    calls.add_node(id, 'caller_nodes', args.watcher)
  end
  -- The first attempt may have failed before it could tell anybody.
  for _, instance in ipairs(instances.all()) do instances.wake(instance) end
  local deadline = queue.deadline_of(id)
  local wait_ms = deadline and math.max(1, deadline - clock.ms)
  local state = records.summary(ref, record).state
  return slot.result({status = 'repeated', ref = ref, state = state, wait_ms = wait_ms})
end

-- Why a call that did not ask to be queued cannot be accepted, if it cannot.
local function refusal_without_queue()
  local status = 'offline'
  for _, instance in ipairs(instances.all()) do
    if live_nodes[instance.node] then
      local open = instances.total_load() + queue.busy_count()
      return open >= capacity.of_agent(limits) and 'busy' or nil
    end
    if instance.node ~= '' or instance.expected_until > 0 then status = 'away' end
  end
  return status
end

-- The instance that can start the call now, without passing a call that waits.
local function free_instance(required)
  if instances.total_load() >= capacity.of_agent(limits) then return nil end
  local free, room = {}, args.queue_for_ms > 0 and capacity.room_for_queued or capacity.room
  for _, instance in ipairs(required and {required} or instances.all()) do
    local has_room = room(instance) > 0
    if live_nodes[instance.node] and has_room and not queue.has_calls_for(instance.id) then
      table.insert(free, instance)
    end
  end
  return free[2] and capacity.least_loaded(free) or free[1]
end

local function refusal_to_queue()
  if slot.is_gone() then return 'offline' end
  if queue.size() >= limits.max_queued then return 'queue_full' end
  if queue.count_of(args.account) >= args.max_queued_of_account then return 'share_full' end
end

-- The fields that the record starts with. `false` is left out like nil.
local function new_record()
  local record = {
    caller = caller.id, session = args.session_id, content = id, fingerprint = fingerprint,
    account = args.account ~= caller.id and args.account,
    partition = caller.partition ~= caller.id and caller.partition,
    origin = args.origin_user_id ~= args.account and args.origin_user_id,
    depth = args.depth > 0 and args.depth,
    vocabulary = args.vocabulary ~= 'call' and args.vocabulary,
    context_id = args.context_id ~= '' and args.context_id, in_session = args.turn ~= nil,
    is_async = args.task ~= '', resumable = args.resumable, interactive = args.interactive,
    calling_agent = args.calling_agent, parent_id = args.parent_id, end_user = args.end_user,
    owner_reads = args.owner_reads,
  }
  for name, value in pairs(record) do record[name] = value or nil end
  return record
end

-- A ref by which the new call is found, rather than any earlier one of its caller's with this id.
local function claim_ref(own_ref, own)
  if own then records.retire(own_ref, own) end
  local first = records.load(id)
  if not first then return id end
  first.later_ref = records.shared_ref(id, caller.id)
  records.save(id, first)
  return first.later_ref
end

local function store(own_ref, own, upload_id)
  -- A full store refuses a script only at its first write, and only if that adds data.
  redis.call('HSET', call, 'state', 'queued')
  local ref = claim_ref(own_ref, own)
  redis.call('HSET', call, 'ref', ref, 'state', 'queued',
    'caller', caller.id, 'partition', caller.partition, 'account', args.account,
    'session', args.session_id, 'message', args.message, 'task', args.task,
    'interactive', args.interactive and 1 or 0, 'report', args.report and 1 or 0,
    'keep', args.keep_ms, 'keep_log', args.keep_log_ms, 'keep_record', limits.session_retention_ms,
    'watchers', args.watcher, 'caller_nodes', args.watcher,
    'started', clock.ms, 'seq', 0, 'size', 0, 'held', 0,
    'depth', args.depth, 'in_session', args.turn and 1 or 0)
  if args.message_blob then
    blobs.keep(args.message_blob)
    redis.call('HSET', call, 'message_blob', args.message_blob)
  end
  records.add(ref, new_record(), args.message_bytes + #args.task)
  if upload_id then affinity.claim_upload(caller.partition) end
  if args.turn then
    history.add_turn(caller, id, ref, args.turn)
    history.note_listing(args.account, caller, args.turn.retention_ms)
  end
  if args.context_id ~= '' then
    redis.call('HSET', call, 'listing', caller.listing)
    history.list_task(caller.listing, id, args.turn.retention_ms)
  end
  statistics.count_start(clock.ms, caller.id)
  return ref
end

-- Whether the id still belongs to an earlier call that the new one does not repeat.
local function is_taken()
  local _, latest = records.latest(id)
  local is_recent = latest and clock.ms < (latest.log_until or math.huge) and not latest.erased
  -- Content that waits to be archived holds on to its keys. That of the caller's own can go.
  local holds_keys = latest and latest.content and (latest.caller ~= caller.id or not latest.ended)
  return holds_keys or (is_recent and latest.caller ~= caller.id)
    or select(2, records.turn_of_caller(id, caller.id)) ~= nil
end

local function start(ref, instance)
  local previous = redis.call('ZRANGE', instances.running_key(instance.id), -1, -1, 'WITHSCORES')[2]
  local moved = calls.dispatch(id, instance, limits.session_retention_ms)
  return slot.result({status = 'created', ref = ref, state = 'running', assignment = {
    instance_id = instance.id, node = instance.node, conn = instance.conn,
    position = instance.position, previous = tonumber(previous) or 0, session_moved = moved,
  }})
end

local function enqueue(ref, required, upload_id)
  local wait_ms = args.queue_for_ms > 0 and args.queue_for_ms or limits.busy_wait_ms
  redis.call('HSET', call, 'queue_for', args.queue_for_ms, 'principal', args.principal,
    'wanted_at', clock.ms, 'upload_instance', upload_id or '')
  queue.add(id, clock.ms + wait_ms, required and required.id)
  calls.offer_queued()
  return slot.result({status = 'created', ref = ref, state = 'queued', wait_ms = wait_ms})
end

local own_ref, own = records.of_caller(id, caller.id)
-- A task lasts as long as its result is promised, and a session's stream as long as its events.
local can_repeat = own and (own.content or own.blob) and (clock.ms < (own.kept_until or math.huge)
  or (own.in_session and not own.is_async and not own.has_no_log))
if can_repeat and own.fingerprint == fingerprint then return repeated(own_ref, own) end
if can_repeat or is_taken() then return slot.result({status = 'conflict'}) end
local needed = stored_bytes.of(args.account) + records.OVERHEAD_BYTES + args.message_bytes
if needed > (args.allowance or math.huge) then return slot.result({status = 'over_quota'}) end

local refusal = args.queue_for_ms == 0 and refusal_without_queue()
if refusal then return slot.result({status = refusal}) end

local upload_id = affinity.of_uploads(caller.partition, args.session_id)
local required = affinity.required(args.session_id, upload_id)
local instance = free_instance(required)
refusal = not instance and refusal_to_queue()
if refusal then return slot.result({status = refusal}) end

local ref = store(own_ref, own, upload_id)
return instance and start(ref, instance) or enqueue(ref, required, upload_id)
