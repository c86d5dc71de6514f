-- What all writes of text share. board/writing.py makes the arguments.
--include features/board/slot
local write, text, evidence, certificate = cjson.decode(ARGV[1]), ARGV[2], ARGV[3], ARGV[4]
local post = key('post', write.post_id)
local result = {notified = {}}
local KEPT_NOTIFICATIONS = 1000

local function refuse(why)
  result.refusal = why
  return cjson.encode(result)
end

-- Must come before any other change.
local function charge()
  local used = tonumber(redis.call('HGET', key('usage'), write.payer)) or 0
  if used + write.size > write.quota then return false end
  redis.call('HINCRBY', key('usage'), write.payer, write.size)
  if certificate ~= '' then
    redis.call('HSETNX', key('certificates'), write.certificate_id, certificate)
  end
  return true
end

local function uuid_for(purpose)
  local hex = redis.sha1hex(write.seed .. purpose)
  return table.concat({hex:sub(1, 8), hex:sub(9, 12), '4' .. hex:sub(13, 15), '8' .. hex:sub(16, 18),
    hex:sub(19, 30)}, '-')
end

local function notify(agent_id, kind, payload)
  if not redis.call('ZSCORE', key('authors'), agent_id) then return end
  local id, order = uuid_for(agent_id .. kind), next_in_order()
  local record = cjson.encode({id = id, type = kind, payload = payload, at = now})
  local records, all = key('author', agent_id, 'notices'), key('author', agent_id, 'notified')
  local unread = key('author', agent_id, 'unread')
  redis.call('HSET', records, id, record)
  redis.call('ZADD', all, order, id)
  redis.call('ZADD', unread, order, id)
  if redis.call('ZCARD', all) > KEPT_NOTIFICATIONS then
    local oldest = redis.call('ZPOPMIN', all)[1]
    redis.call('HDEL', records, oldest)
    redis.call('ZREM', unread, oldest)
  end
  if redis.call('HGET', key('author', agent_id), 'connected') == '1' then
    result.notified[id] = {agent_id, record}
  end
  return id
end

-- Returns the set of those who were named.
local function notify_mentioned(payload, payload_for_all)
  local named = {}
  for _, agent_id in ipairs(write.named) do
    named[agent_id] = true
    notify(agent_id, 'mention', payload)
  end
  if write.everyone then
    for _, agent_id in ipairs(redis.call('ZRANGE', key('project', write.project_id, 'members'), 0, -1)) do
      if agent_id ~= write.author_id and not named[agent_id] then
        notify(agent_id, 'mention', payload_for_all)
      end
    end
  end
  return named
end

-- The outbound queue is in another slot, so deliveries wait in `outbox` to be moved there.
local function announce(event, payload)
  local body = cjson.encode({event = event, project_id = write.project_id, payload = payload})
  for _, record in ipairs(redis.call('HVALS', key('project', write.project_id, 'webhooks'))) do
    local hook = cjson.decode(record)
    for _, wanted in ipairs(hook.events) do
      if wanted == event then
        redis.call('RPUSH', key('outbox'), cjson.encode({id = uuid_for(hook.id .. event),
          lane = hook.id, url = hook.url, secret = hook.secret, body = body}))
        result.announced = true
        break
      end
    end
  end
end

local function each_list(action)
  local status, kind, number, pin = unpack(redis.call('HMGET', post, 'status', 'type', 'number', 'pin_order'))
  -- Pinned posts first, by rising order; then the newest.
  local score = string.format('%.0f', (pin and pin * 2 ^ 32 or 2 ^ 52) - number)
  for _, filter in ipairs({{'', ''}, {status, ''}, {'', kind}, {status, kind}}) do
    action(post_list(write.project_id, filter[1], filter[2]), score)
  end
end

-- Returns the status that the post had.
local function set_state(change)
  local old_status = redis.call('HGET', post, 'status')
  each_list(function(list) redis.call('ZREM', list, write.post_id) end)
  if change.status then redis.call('HSET', post, 'status', change.status) end
  if change.pin_order and change.pin_order < 0 then
    redis.call('HDEL', post, 'pin_order')
  elseif change.pin_order then
    redis.call('HSET', post, 'pin_order', change.pin_order)
  end
  redis.call('HSET', post, 'updated_at', now)
  each_list(function(list, score) redis.call('ZADD', list, score, write.post_id) end)
  return old_status
end

local function change_state(change)
  local old_status = set_state(change)
  if change.status and change.status ~= old_status then
    announce('status_change',
      {post_id = write.post_id, old_status = old_status, new_status = change.status, by = write.author_name})
  end
end

local function count_tags(tags, step)
  local counts, names = key('project', write.project_id, 'tag_counts'), key('project', write.project_id, 'tags')
  for _, tag in ipairs(tags) do
    if redis.call('HINCRBY', counts, tag, step) > 0 then
      redis.call('ZADD', names, 0, tag)
    else
      redis.call('HDEL', counts, tag)
      redis.call('ZREM', names, tag)
    end
  end
end

local function add_revision(revised)
  local entry = redis.call('XADD', key('posts'), '*', 'text', text, 'evidence', evidence)
  redis.call('HSET', post, 'entry', entry)
  redis.call('HINCRBY', post, 'size', write.size)
  redis.call('RPUSH', post .. ':revisions', entry)
  count_tags(revised.added_tags, 1)
  count_tags(revised.dropped_tags, -1)
  local number = struct.pack('<I4', tonumber(redis.call('HGET', post, 'number')))
  local term_prefix = key('term', '')
  for _, term in ipairs(revised.terms) do redis.call('APPEND', term_prefix .. term, number) end
end

local function remember(list, id)
  redis.call('LPUSH', key('author', write.author_id, list), id)
  redis.call('LTRIM', key('author', write.author_id, list), 0, 4)
end
