-- Writing a call's record and content as format 2 has them, for format_2_calls.lua.
-- This names its keys and fields itself: the hub's own modules will move on to later formats.
local agent = KEYS[1]
local records = {}

local PIECE_BYTES, OVERHEAD_BYTES, MAX_CODE_BYTES = 262144, 1024, 64
local GROUPS = {'open', 'completed', 'failed', 'cancelled'}

local function key(ref) return agent .. ':record:' .. ref end
local function list_key(group, whose) return agent .. ':calls:' .. group .. ':' .. whose end
local function save(ref, record) redis.call('SET', key(ref), cmsgpack.pack(record)) end

local function load(ref)
  local packed = redis.call('GET', key(ref))
  return packed and cmsgpack.unpack(packed) or nil
end

-- The last position up to `last` at which a whole UTF-8 character ends.
local function character_end(text, last)
  last = math.min(last, #text)
  for first = last, math.max(1, last - 3), -1 do
    local byte = string.byte(text, first)
    if byte < 0x80 then break end
    if byte >= 0xC0 then
      local length = byte >= 0xF0 and 4 or byte >= 0xE0 and 3 or 2
      return first + length - 1 <= last and last or first - 1
    end
  end
  return last
end

-- Format 1 cut long texts by bytes, perhaps inside a character.
local function whole(text, most) return string.sub(text, 1, character_end(text, most or #text)) end

-- The state and the error code that an encoded ending stands for.
function records.outcome(ending)
  local quoted = string.match(ending, '^data: {"type":"error","code":(".-"),"message":')
  if not quoted then return 'completed' end
  local code = whole(cjson.decode(quoted), MAX_CODE_BYTES)
  return code == 'cancelled' and 'cancelled' or 'failed', code
end

function records.exists_for(id, caller)
  local first = load(id)
  return first and first.caller == caller or redis.call('EXISTS', key(id .. '\n' .. caller)) == 1
end

function records.imported_ref(id, caller) return id .. '\n' .. caller .. '\nimported' end

-- The ref for a call. If another caller's has the id, that one comes to name the latest of them.
function records.claim_ref(id, caller, started)
  local first = load(id)
  if not first then return id end
  local ref, latest = id .. '\n' .. caller, first.later_ref and load(first.later_ref) or first
  if started > latest.started then
    first.later_ref = ref
    save(id, first)
  end
  return ref
end

-- Returns the bytes written, as does `put_result`.
function records.put_message(call, session, id, text)
  local message = cmsgpack.pack({
    type = 'message', session_id = session, request_id = id, content = whole(text),
    attachments = {},
  })
  redis.call('HSET', call, 'message', message)
  return #message
end

function records.put_result(call, text)
  local first, pieces = 1, 0
  repeat
    local last = first + PIECE_BYTES - 1
    last = last < #text and character_end(text, last) or #text
    redis.call('HSET', call, 'result:' .. pieces, string.sub(text, first, last))
    first, pieces = last + 1, pieces + 1
  until first > #text
  redis.call('HSET', call, 'result_pieces', pieces)
  return #text
end

-- A cursor is a score, so no two of an agent's calls may have the same one.
local function is_taken(score)
  for _, group in ipairs(GROUPS) do
    if redis.call('ZCOUNT', list_key(group, ''), score, score) > 0 then return true end
  end
  return false
end

-- A turn's score has the microseconds of its start.
local function list(ref, record, turn_score)
  local score = record.started * 1000 + (turn_score or 0) % 1000
  while is_taken(score) do score = score + 1 end
  for _, whose in ipairs({'', record.erased and record.caller .. ':erased' or record.caller}) do
    redis.call('ZADD', list_key(record.state or 'open', whose), score, ref)
  end
end

-- `record.bytes` is the size of its content. An open call's `log_bytes` count, but are not in it.
function records.add(ref, record, account, turn_score, log_bytes)
  for name, value in pairs(record) do record[name] = value or nil end
  record.account = account ~= record.caller and account or nil
  record.calling_agent = record.calling_agent or string.match(record.caller, '^agent%-(.+)')
  record.bytes = record.bytes + OVERHEAD_BYTES
  save(ref, record)
  if not record.imported then list(ref, record, turn_score) end
  redis.call('HINCRBY', agent .. ':stored_bytes', account, record.bytes + (log_bytes or 0))
  redis.call('SADD', agent .. ':stored_bytes:changed', account)
  if not record.ended then return end
  if record.in_session or record.is_async then
    redis.call('ZADD', agent .. ':records:to_archive', 0, ref)
  else
    redis.call('ZADD', agent .. ':records:to_expire', record.log_until, ref)
  end
end

return records
