-- A post's state is a hash, and each revision of its text is an entry in the stream `posts`.
-- `write` is a `_Write` from writing.py.
local clock = require('store.clock')
local slot = require('features.board.slot')

local posts = {}

-- A project has an index for each way of filtering by status and type. '' matches any.
function posts.index_key(project_id, status, kind)
  return slot.key('project', project_id, 'posts', #status, status .. kind)
end

-- The indexes that a post belongs in by its current state, and its score in them.
local function indexes_of(post, project_id)
  local status, kind, number, pin_order =
    unpack(redis.call('HMGET', post, 'status', 'type', 'number', 'pin_order'))
  local indexes = {}
  for i, filter in ipairs({{'', ''}, {status, ''}, {'', kind}, {status, kind}}) do
    indexes[i] = posts.index_key(project_id, filter[1], filter[2])
  end
  -- Pinned posts come first, by rising `pin_order`. The others follow, newest first.
  return indexes, string.format('%.0f', (pin_order and pin_order * 2 ^ 32 or 2 ^ 52) - number)
end

-- Apply a `State` and move the post to its new indexes. Returns the status that it had before.
function posts.set_state(write, change)
  local post = slot.key('post', write.post_id)
  local old_status = redis.call('HGET', post, 'status')
  local old_indexes = indexes_of(post, write.project_id)
  for _, index in ipairs(old_indexes) do redis.call('ZREM', index, write.post_id) end

  if change.status then redis.call('HSET', post, 'status', change.status) end
  if change.pin_order and change.pin_order < 0 then
    redis.call('HDEL', post, 'pin_order')
  elseif change.pin_order then
    redis.call('HSET', post, 'pin_order', change.pin_order)
  end
  redis.call('HSET', post, 'updated_at', clock.ms)

  local indexes, score = indexes_of(post, write.project_id)
  for _, index in ipairs(indexes) do redis.call('ZADD', index, score, write.post_id) end
  return old_status
end

local function count_tags(project_id, tags, step)
  local counts = slot.key('project', project_id, 'tag_counts')
  local names = slot.key('project', project_id, 'tags')
  for _, tag in ipairs(tags) do
    if redis.call('HINCRBY', counts, tag, step) > 0 then
      redis.call('ZADD', names, 0, tag)
    else
      redis.call('HDEL', counts, tag)
      redis.call('ZREM', names, tag)
    end
  end
end

-- Store the write's text as the post's newest revision, and update the tag and search indexes.
function posts.add_revision(write, index_changes)
  local post = slot.key('post', write.post_id)
  local entry =
    redis.call('XADD', slot.key('posts'), '*', 'text', write.text, 'evidence', write.evidence)
  redis.call('HSET', post, 'entry', entry)
  redis.call('HINCRBY', post, 'size', write.size)
  redis.call('RPUSH', post .. ':revisions', entry)

  count_tags(write.project_id, index_changes.added_tags, 1)
  count_tags(write.project_id, index_changes.dropped_tags, -1)
  local number = struct.pack('<I4', tonumber(redis.call('HGET', post, 'number')))
  local term_prefix = slot.key('term', '')
  for _, term in ipairs(index_changes.terms) do
    redis.call('APPEND', term_prefix .. term, number)
  end
end

return posts
