local clock = require('store.clock')
local slot = require('agents.slot')
local instances = require('agents.instances')
local affinity = require('calls.affinity')
local calls = require('calls.call')
local capacity = require('calls.capacity')
local history = require('calls.history')
local questions = require('calls.questions')
local queue = require('calls.queue')
local _, args = ...

local id, caller, limits = args.request_id, args.caller, args.limits
local call = calls.key(id)

local live_nodes = {}
for _, node in ipairs(args.live_nodes) do live_nodes[node] = true end

local function repeated(ended)
  if args.watcher ~= '' and not ended then calls.add_node(id, 'caller_nodes', args.watcher) end
  -- The first attempt may have failed before it could tell anybody.
  for _, instance in ipairs(instances.all()) do instances.wake(instance) end
  local deadline = queue.deadline_of(id)
  local wait_ms = deadline and math.max(1, deadline - clock.ms)
  return slot.result({status = 'repeated', wait_ms = wait_ms})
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
  local free = {}
  for _, instance in ipairs(required and {required} or instances.all()) do
    local has_room = capacity.room(instance, instances.load(instance)) > 0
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

local function store(upload_id)
  -- A full store refuses a script only at its first write, and only if that adds data.
  redis.call('HSET', call, 'state', 'queued',
    'caller', caller.id, 'partition', caller.partition, 'origin', args.origin_user_id,
    'account', args.account, 'fingerprint', args.fingerprint, 'session', args.session_id,
    'message', args.message, 'task', args.task, 'resumable', args.resumable and 1 or 0,
    'interactive', args.interactive and 1 or 0, 'report', args.report and 1 or 0,
    'keep', args.keep_ms, 'keep_log', args.keep_log_ms,
    'watchers', args.watcher, 'caller_nodes', args.watcher,
    'started', clock.ms, 'seq', 0, 'size', 0, 'held', 0,
    'depth', args.depth, 'vocabulary', args.vocabulary, 'in_session', args.turn and 1 or 0)
  redis.call('DEL', calls.log_key(id))
  questions.clear(id)
  if upload_id then affinity.claim_upload(caller.partition) end
  if args.turn then history.open_turn(caller, id, args.turn) end
  if args.context_id ~= '' then
    redis.call('HSET', call, 'context_id', args.context_id, 'listing', caller.listing)
    history.list_task(caller.listing, id, args.turn.retention_ms)
  end
  history.count(clock.ms, args.turn and caller.id, 'calls')
end

local function start(instance)
  local previous = redis.call('ZRANGE', instances.running_key(instance.id), -1, -1, 'WITHSCORES')[2]
  local moved = calls.dispatch(id, instance, limits.session_retention_ms)
  return slot.result({status = 'created', state = 'running', assignment = {
    instance_id = instance.id, node = instance.node, conn = instance.conn,
    position = instance.position, previous = tonumber(previous) or 0, session_moved = moved,
  }})
end

local function enqueue(required, upload_id)
  local wait_ms = args.queue_for_ms > 0 and args.queue_for_ms or limits.busy_wait_ms
  redis.call('HSET', call, 'queue_for', args.queue_for_ms, 'principal', args.principal,
    'wanted_at', clock.ms, 'upload_instance', upload_id or '')
  queue.add(id, clock.ms + wait_ms, required and required.id)
  calls.offer_queued()
  return slot.result({status = 'created', state = 'queued', wait_ms = wait_ms})
end

local first_caller, fingerprint, ended =
  unpack(redis.call('HMGET', call, 'caller', 'fingerprint', 'ended'))
if first_caller == caller.id and fingerprint == args.fingerprint then
  return repeated(ended)
end
if first_caller or redis.call('EXISTS', history.turn_key(caller.id, id)) == 1 then
  return slot.result({status = 'conflict'})
end

local refusal = args.queue_for_ms == 0 and refusal_without_queue()
if refusal then return slot.result({status = refusal}) end

local upload_id = affinity.of_uploads(caller.partition, args.session_id)
local required = affinity.required(args.session_id, upload_id)
local instance = free_instance(required)
refusal = not instance and refusal_to_queue()
if refusal then return slot.result({status = refusal}) end

store(upload_id)
return instance and start(instance) or enqueue(required, upload_id)
